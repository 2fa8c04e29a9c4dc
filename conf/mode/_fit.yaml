# How identify and new_arm fit the simulator.
defaults:
  - /robot@simulator: sim_residual  # where the fit starts, and what it keeps where the logs say nothing

fit:
  residual: auto  # learn corrections beyond the physical parameters: true, false, or auto to keep them if they help
  iterations: 6  # at most, for each phase of the fit
  max_pieces: 96  # of about a second each; more logs are thinned out evenly, which bounds the time
