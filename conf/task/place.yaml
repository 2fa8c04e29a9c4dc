# @package _global_
# Return the ball to a target that is drawn for each stroke and shown to the policy.
defaults:
  - return

task:
  name: place
  target: null

observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, target]
