# robot=sim, in a start posture for scene=overhead. The twin was measured upright, and does not carry over to it.
defaults:
  - sim

num_arms: ${oc.select:agent.default_arms,256}
start_deg: [10, -50, -45, 0]
