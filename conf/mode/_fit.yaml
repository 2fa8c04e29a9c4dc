# How identify, from_logs and new_arm fit the simulator.
defaults:
  # Where the fit starts, and what it keeps where the logs say nothing. With mode.simulator.name=sim_residual, or any
  # of that robot's `residual` terms set, it fits those few terms and no networks.
  - /robot@simulator: _unfitted
  - _self_

simulator:
  # twin, learned or sim_residual. auto: twin for an arm like the paper's; learned, which is networks alone, for one of
  # another shape, for a table that mode.columns reads, and with an MJCF file.
  name: auto
  path: null  # an MJCF file with the arm's geometry; null: that of robot=mjcf, if that is chosen
  site: racket  # in that file

fit:
  residual: auto  # learn corrections beyond the physical parameters: true, false, or auto to keep them if they help
  iterations: 6  # at most, for each phase of the physical fit
  max_pieces: 96  # of about a second each, for the physical fit; the networks learn from all
  members: 8  # networks in the ensemble
  # Of each network. null: 35 times the square root of the number of pieces, or 105 times for learned; at most 4000.
  updates: null
