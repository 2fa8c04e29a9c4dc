# robot=sim, in a start posture for scene=overhead. Training varies it a little, so that it gets on with other partners.
defaults:
  - sim

num_arms: ${oc.select:agent.default_arms,256}
start_deg: [10, -50, -45, 0]
randomise:
  spread: 0.05
