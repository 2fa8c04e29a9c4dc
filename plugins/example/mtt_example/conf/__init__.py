"""Hydra config groups, which mtt puts on the search path."""
