"""Sweeps. Hydra's sweepers choose the jobs and its launchers start them; this package sees them through."""
