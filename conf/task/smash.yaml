# @package _global_
# Return the ball to the target as fast as possible.
defaults:
  - return
  - override /reward: smash

steps: ${oc.select:robot.default_steps,6_000_000}  # with half as many, a run can stay with slow returns

task:
  name: smash
  reward_scale: 0.3
  fault_cost: 3.0
