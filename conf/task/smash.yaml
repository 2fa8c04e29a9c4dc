# @package _global_
# Return the ball to the target as fast as possible.
defaults:
  - return
  - override /reward: smash

task:
  name: smash
  reward_scale: 0.3
  fault_cost: 3.0
