"""The fast simulated arm."""
