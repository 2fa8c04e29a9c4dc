# The paper's reward for smashing: the return reward times the ball's top speed.
defaults:
  - return

name: smash
