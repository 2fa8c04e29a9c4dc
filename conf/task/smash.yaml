# @package _global_
# Return the ball to the target as fast as possible.
defaults:
  - return
  - override /reward: smash

task:
  name: smash
  reward_scale: 0.3
  default_steps: 8_000_000  # a run first learns to return, and only then to hit hard
  default_final_log_std: -2.2  # for agent=ppo; with more noise, one seed in four hits long or short on another arm
  caution: 0.2  # scores are ten times those of a return; with twice these costs, a run never learns to hit hard
  fault_cost: 0.0  # the first hard hits are mostly faults, and must still pay

costs:
  fault_share: 0.5
  sweet_spot: 0.0
  action_change: 0.3
  saturation: 0.003
  excess_speed: 12.7
