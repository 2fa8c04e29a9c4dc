"""Any arm that an MJCF file describes, simulated by MuJoCo."""
