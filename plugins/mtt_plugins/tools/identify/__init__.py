"""`mode=identify`: fit simulated arms and balls to recordings."""
