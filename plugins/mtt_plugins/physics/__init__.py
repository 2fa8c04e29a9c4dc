"""Ball and arm physics, public for plugin authors."""
