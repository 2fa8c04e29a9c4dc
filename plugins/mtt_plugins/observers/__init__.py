"""Observers of a run. Each is an entry point of its own, so that one's failure does not silence the others."""
