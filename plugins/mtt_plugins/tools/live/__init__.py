"""`live=true`: watch a run in Rerun while it happens."""
