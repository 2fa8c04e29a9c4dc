"""An arm simulated in MuJoCo, which stands in for an unknown real one."""
