# robot=twin_game, in a start posture for scene=reaching: the forearm hangs, and the wrist turns the blade to the net.
defaults:
  - twin_game

start_deg: [0, -55, -55, 80]
