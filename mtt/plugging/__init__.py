"""Find the installed plugins, and build them from a config."""
