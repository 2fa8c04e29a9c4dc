# robot=twin for task=smash, which has to swing at the edge of the logs.
defaults:
  - twin

randomise:
  wariness: 0.0
