# @package _global_
# The best recipe for returning to a target from several launchers; docs/precision.md gives its reasons.
defaults:
  - override /reward: precise

steps: 24_000_000
observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, intercept]

ball_source:
  augment:
    amount: 0.7
    skip_s: 0.35  # the first part of a flight teaches little, so strokes may start later
  curriculum: 0.0

agent:
  batch_steps: 32768
  gae_lambda: 0.93
  final_log_std: -1.8
