# robot=twin for task=smash. Its logs do not show how fast the arm can swing, so training varies that.
defaults:
  - twin

randomise:
  spread: 0.12
