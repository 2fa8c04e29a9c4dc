"""A run and its folder: starting, stopping, saving."""
