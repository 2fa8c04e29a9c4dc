"""`mode=validate`: any simulated arm against any logs."""
