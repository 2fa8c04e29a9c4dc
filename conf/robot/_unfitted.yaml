# The keys of both kinds of simulator that can be fitted; see conf/mode/_fit.yaml.
defaults:
  - sim_residual
  - _twin
