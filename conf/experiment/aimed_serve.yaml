# @package _global_
# The serve that aims best and spins most on the twin. It leaves the real arm's logs, and does not carry over.
defaults:
  - override /robot: twin_game
  - override /task: serve

task:
  default_steps: 16_000_000
  caution: 0.0

costs:
  action_change: 0.0

action:
  gain: 1.0

agent:
  hidden: [64, 64]
  noise_steps: 1  # with 4, the arm learns to serve but not to aim
  epochs: 2
  learning_rate: 4.0e-3
  log_std_rate_factor: 3.0
