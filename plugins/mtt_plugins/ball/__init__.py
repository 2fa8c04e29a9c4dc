"""Ball physics that ball sources, readers and the virtual lab share."""
