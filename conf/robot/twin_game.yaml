# robot=twin for strokes beyond its data, which are not expected to carry over. It keeps the real arm's noise, but is
# not randomised further.
defaults:
  - twin

num_arms: ${oc.select:agent.default_arms,256}
randomise: {spread: 0.0, delay_s: 0.0, disturbance: 0.0, scatter_deg: 0.0, looseness: 0.0}
