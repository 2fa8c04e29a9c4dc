# @package _global_
# The hardest smash that the twin allows. It swings faster than the real arm was ever logged to, and does not carry over.
defaults:
  - override /robot: twin
  - override /task: smash

task:
  caution: 0.02

robot:
  randomise: {spread: 0.06, looseness: 0.0}

costs:
  fault_share: 0.0
  sideways: 0.0
  action_change: 0.0
  saturation: 0.0
  excess_speed: 0.0
