# @package _global_
# The best recipe for returning to a target from several launchers; docs/guides/precision.md gives its reasons.
defaults:
  - override /reward: precise

steps: 32_000_000
observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, intercept]

ball_source:
  augment:
    amount: 0.8
    skip_s: 0.3  # the first part of a flight teaches little, so strokes may start later
  curriculum: 8.0

agent:
  batch_steps: 32768
  minibatches: 16
  epochs: 4
  optimiser: adam
  learning_rate: 1.3e-3
  log_std_rate_factor: 5.0
  gae_lambda: 0.9
  final_log_std: -1.6
