# @package _global_
# The paper's experiment: its table of PPO2 settings, its 22 observed values, one arm, and throws as recorded.
defaults:
  - override /robot: sim

steps: 1_500_000
observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures]

action:
  gain: 1.0

task:
  caution: 0.0
  fault_cost: 0.0

costs:
  sideways: 0.0
  sweet_spot: 0.0
  action_change: 0.0
  saturation: 0.0
  fault_share: 0.0
  excess_speed: 0.0

robot:
  num_arms: 1

ball_source:
  augment:
    amount: 0.0

agent:
  hidden: [512]
  critic_hidden: null
  activation: tanh
  batch_steps: 4096
  minibatches: 8
  epochs: 32
  optimiser: adam
  learning_rate: 1.0e-3
  critic_rate_factor: 1.0
  log_std_rate_factor: 1.0
  initial_log_std: 0.0
  final_log_std: null
  discount: 0.9999
  gae_lambda: 0.98438
  clip: 0.4
  clip_value: true
  value_weight: 0.66023
  entropy_weight: 0.001
  max_grad_norm: 0.05
  reward_scale: 1.0
  overlap: false
  mean_limit: null
