# robot=twin for task=smash. Its logs do not show how fast the arm can swing, so training varies that.
defaults:
  - twin

randomise:
  spread: 0.12
  wariness: 0.0  # it has to swing at the edge of the logs
