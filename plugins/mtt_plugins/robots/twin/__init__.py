"""An arm that is fitted to logs: physics, and an ensemble of networks that correct it near the data."""
