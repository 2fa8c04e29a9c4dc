# @package _global_
# A serve that mostly stays legal on other models of the arm. It aims the ball's length, but not its side.
defaults:
  - override /robot: twin
  - override /task: serve

steps: 12_000_000

task:
  caution: 0.006

costs:
  action_change: 0.04

action:
  gain: 0.5

robot:
  num_arms: 256
  randomise: {spread: 0.0, looseness: 0.0}

agent:
  hidden: [128, 128]
  noise_steps: 2
  epochs: 1
  learning_rate: 5.0e-3
  log_std_rate_factor: 1.0
