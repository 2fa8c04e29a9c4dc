"""Live balls."""
