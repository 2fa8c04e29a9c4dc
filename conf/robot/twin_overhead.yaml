# robot=twin_game, in a start posture for scene=overhead.
defaults:
  - twin_game

start_deg: [10, -50, -45, 0]
