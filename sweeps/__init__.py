"""Multirun definitions; installed as `mtt_sweeps`."""
