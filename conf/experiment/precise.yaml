# @package _global_
# The best recipe for returning to a target from several launchers; docs/guides/precision.md gives its reasons.
defaults:
  - override /reward: precise_return

steps: 36_000_000
observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, intercept]

costs:
  action_change: 0.02
  saturation: 0.0002
  sweet_spot: 0.0  # this reward has a bonus of its own
  rim: 2.5

ball_source:
  augment:
    amount: 0.8
    shift_m: [0.2, 0.4]  # any wider, and the curriculum spends its strokes on variants that are out of reach
    lengthen: 0.18  # with the shift along the table, it prepares for the odd throw that falls short
    skip_s: 0.3  # the first part of a flight teaches little, so strokes may start later
  curriculum: 30.0

agent:
  hidden: [256, 256]
  batch_steps: 32768
  learning_rate: 4.0e-3
  final_log_std: -1.9
