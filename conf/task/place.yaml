# @package _global_
# Return the ball to a target that is drawn for each stroke and shown to the policy.
# Targets near the edges leave little room, so this takes the reward and the forecast of experiment=precise.
defaults:
  - return
  - override /reward: precise

task:
  name: place
  target: null
  default_steps: 10_000_000
  caution: 0.005

costs:  # this reward is nearly flat far from the target, so with a return's costs a run may never learn to swing
  action_change: 0.02
  saturation: 0.0002

observation:
  [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, intercept, target]
