# The paper's reward for smashing: the return reward times the ball's top speed.
defaults:
  - return

name: smash
full_speed_mps: null  # a faster ball earns no more; null: no limit, as in the paper
