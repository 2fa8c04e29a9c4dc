# robot=sim, in a start posture for scene=overhead. Training varies it a little, so that it gets on with other partners.
defaults:
  - sim

start_deg: [10, -50, -45, 0]
randomise:
  spread: 0.05
