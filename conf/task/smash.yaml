# @package _global_
# Return the ball to the target as fast as possible.
defaults:
  - return
  - override /reward: smash

task:
  name: smash
  reward_scale: 0.3
  default_steps: 6_000_000  # with half, a run can stay with slow returns
  fault_cost: 0.0  # the first hard hits are mostly faults, and must still pay
