# What a saved config means where it lacks a key: it was written before that key existed.
# A key that is not listed here takes its present default.
action:
  gain: 1.0
scene:
  mount_deg: [0.0, 0.0, 0.0]
  table_faults: false
agent:
  optimiser: adam
  overlap: false
  mean_limit: null
  noise_steps: 1
  critic_hidden: null
  stagger_steps: 0
  critic_rate_factor: 1.0
  weight_decay: 0.0
  fine_tuning_rate: null
robot:
  randomise: {scatter_deg: 0.0, looseness: 0.0}
rebound:
  twist_kept: 1.0
task:
  caution: 0.0
  fault_cost: 0.0
costs:
  sideways: 0.0
  action_change: 0.0
  saturation: 0.0
  fault_share: 0.0
  sweet_spot: 0.0
  rim: 0.0
  excess_speed: 0.0
mode:
  last_training_share: null
