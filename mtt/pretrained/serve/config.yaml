format: 2
seed: 11
steps: 12000000
threads: 1
device: cpu
run: null
resume: null
init: null
observation:
- ball_position
- ball_velocity
- joint_angles
- joint_speeds
- pressures
- desired_pressures
- racket_normal
- racket_to_ball
- target
critic_observation: []
action:
  gain: 0.5
task:
  default_steps: 12000000
  max_steps: 400
  reward_scale: 1.5
  caution: 0.006
  fault_cost: 0.0
  name: serve
  target: null
  margin: 0.15
  style: plain
  full_spin_rad_s: 120.0
  full_speed_mps: 10.0
  toss:
    from_m:
    - 0.25
    - -1.6
    - 0.3
    rise_m: 0.6
    scatter_m: 0.01
costs:
  uncertainty: 0.006
  fault: 0.0
  fault_share: 0.0
  sideways: 0.0
  action_change: 0.04
  saturation: 0.0
  rim: 0.0
  excess_speed: 0.0
eval:
  episodes: null
  every: null
  target: null
  grid: null
report:
  enabled: true
  formats: []
live: false
viewer:
  port: null
  data_port: null
  save: true
wandb:
  mode: auto
  project: null
  entity: null
  group: null
  name: null
  tags: []
  timeout_s: 30.0
scene:
  table_length: 2.74
  table_width: 1.525
  net_height: 0.1525
  net_width: 1.83
  ball_radius: 0.02
  racket_radius: 0.075
  shoulder:
  - -0.365
  - -1.5825
  - 0.5275
  upper_arm: 0.405
  forearm: 0.345
  mount_deg:
  - 0.0
  - 0.0
  - 0.0
  contact_ahead: 0.08
  table_faults: true
ball:
  drag: null
  magnus: null
  drag_scale: 1.0
  table_restitution: null
  table_friction: 0.25
  table_speed_kept: null
  spin:
  - 0.0
  - 0.0
  - 0.0
  spin_spread: null
robot:
  name: twin
  num_arms: 512
  start_deg:
  - 0.53
  - -45.29
  - -1.68
  - -0.8
  start_spread_deg:
  - 1.38
  - 2.04
  - 3.86
  - 2.07
  start_pressure: 0.5
  joints:
    agonist_gain:
    - 5.64875365
    - 3.79664735
    - 1.64989008
    - 2.46632193
    antagonist_gain:
    - 5.48322572
    - 2.42922122
    - 2.23837701
    - 2.83235491
    bias:
    - -0.0684486
    - -1.25672331
    - -0.29293133
    - -0.07284851
    stiffness:
    - 2.25189815
    - 1.87282832
    - 0.26658624
    - 0.48946892
    pressure_stiffness:
    - 2.32501429
    - 0.07126061
    - 0.69877744
    - 0.0
    damping:
    - 0.18725215
    - 0.13411082
    - 0.06603302
    - 0.09163146
    friction:
    - 2.73044339
    - 2.23796779
    - 0.71176234
    - 1.37326731
    rotor_inertia:
    - 0.01290365
    - 0.01086126
    - 0.001
    - 0.00152228
    stretch_deg:
    - 55.24178875
    - 43.0
    - 86.04050315
    - 112.32758837
    stretch_centre_deg:
    - 3.77049825
    - -48.0
    - -4.91014812
    - 1.32758837
    stretch_share:
    - 0.44437602
    - 0.5
    - 1.60278209
    - 0.5
    load_friction:
    - 0.68830543
    - 0.82053801
    - 0.44383199
    - -0.5
    neighbour_friction:
    - 0.30122143
    - -0.11545894
    - 0.21825253
    - 0.25220554
    breakaway:
    - -0.06857738
    - -0.20395779
    - -0.01038535
    - -0.26840374
    hysteresis:
    - 0.22415741
    - 0.10205311
    - 0.08979929
    - 0.0
    hose_share:
    - 1.0
    - 0.60431917
    - 1.0
    - 0.66599371
  arm:
    valve_frequency: 56.6
    valve_damping: 0.64
    fill_rate: 5.1
    vent_rate: 16.5
    delay_s: 0.00187988
    elbow_mass: 0.07061228
    racket_mass: 0.09619197
    stretch_stiffness: 300.0
    friction_speed: 0.03
  randomise:
    spread: 0.12
    delay_s: 0.01
    disturbance: 0.0
    scatter_deg:
    - 1.0
    - 1.0
    - 2.5
    - 1.7
    looseness:
    - 0.55
    - 0.3
    - 0.5
    - 0.9
  default_gain: 0.3
  start_imbalance:
  - 0.0
  - 0.0
  - 0.0
  - 0.0
  start_imbalance_spread:
  - 0.0
  - 0.0
  - 0.0
  - 0.0
  corrections: pamy1_2019
  muscles:
    frequency:
    - 0.84044015
    - 0.84580156
    - 0.9506489
    - 1.05201928
    - 0.77125613
    - 0.91002339
    - 0.7302795
    - 0.71604856
    damping:
    - 0.38885131
    - 0.37343064
    - 0.36075023
    - 0.38962522
    - 0.31462896
    - 0.36027673
    - 0.39931317
    - 0.82757891
    fill:
    - 1.48163667
    - 1.80828342
    - 3.30762217
    - 2.96691554
    - 3.90912414
    - 2.21789079
    - 2.68736805
    - 1.82740135
    vent:
    - 0.70247974
    - 0.51239502
    - 1.2142655
    - 1.0
    - 0.35938578
    - 0.36487578
    - 0.29992975
    - 1.0
    supply:
    - 2.0386221
    - 1.91400453
    - 1.60045757
    - 2.25144136
    - 1.43771772
    - 2.08968328
    - 1.6713892
    - 1.47333546
    sharing:
    - 0.06550573
    - 0.0685949
    - 0.09662658
    - 0.16153089
    - 0.06691074
    - 0.12260691
    - 0.08186164
    - 0.05284418
    squeeze:
    - 0.0
    - 0.15891099
    - 0.07264695
    - 0.34352699
    - 0.07943015
    - 0.0
    - 0.0
    - 0.45843541
    command_gain:
    - 1.0
    - 1.0
    - 1.0
    - 1.0
    - 1.0
    - 1.0
    - 1.0
    - 1.0
    command_offset:
    - 0.0
    - 0.0
    - 0.0
    - 0.0
    - 0.0
    - 0.0
    - 0.0
    - 0.0
  noise:
    amount: 1.0
    command:
    - 0.0421
    - 0.0425
    - 0.0562
    - 0.0802
    - 0.0354
    - 0.0464
    - 0.0404
    - 0.0421
    torque:
    - 0.0727
    - 0.0221
    - 0.0522
    - 0.1073
ball_source:
  path: null
  group: null
  columns: null
  rate_hz: null
  both_ends: false
  frame: null
  length_unit: null
  time_unit: null
  check: true
  frames:
    world:
      origin:
      - 0.0
      - 0.0
      - 0.0
    legacy:
      origin:
      - 0.8
      - 1.7
      - -0.455
    lab:
      origin:
      - 0.4
      - 1.57
      - 0.775
    ltt_tro:
      origin:
      - 0.3
      - 1.75
      - 0.745
    aimy:
      origin:
      - 1.37
      - 0.0
      - 0.74
      turn_deg: -90.0
    y_up:
      origin:
      - 0.0
      - 0.0
      - 0.0
      up: y
  launcher:
    count: 1000
    seed: 0
    mean:
    - 0.075
    - 1.383
    - 0.649
    - 0.351
    - -4.348
    - 2.266
    - 30.6
    - 4.7
    - -0.4
    std:
    - 0.01
    - 0.018
    - 0.016
    - 0.09
    - 0.065
    - 0.155
    - 2.5
    - 3.0
    - 2.0
    spread: 1.3
    drag: 0.12
    table_restitution: 0.937
    table_speed_kept: 0.774
  holdout: 0.2
  augment:
    amount: 0.5
    shift_m:
    - 0.1
    - 0.15
    turn_deg: 4.0
    lengthen: 0.1
    heighten: 0.15
    skip_s: 0.05
  curriculum: 0.0
  randomise:
    position_noise_m: 0.0
    velocity_noise_mps: 0.0
    delay_s: 0.0
  name: hysr
rebound:
  name: spin
  restitution:
  - 0.914
  - 0.0226
  slip_restitution:
  - 0.792
  - 0.0074
  friction: 1.0
  twist_kept: 0.72
  randomise: 0.0
reward:
  name: return
  exponent: 0.75
  floor: -0.2
agent:
  name: ppo
  hidden:
  - 128
  - 128
  critic_hidden: null
  activation: relu
  network: null
  memory: none
  memory_size: 32
  sequence_steps: 16
  history: 1
  noise_steps: 2
  stagger_steps: 0
  batch_steps: 16384
  minibatches: 8
  epochs: 1
  optimiser: muon
  learning_rate: 0.005
  critic_rate_factor: 1.0
  weight_decay: 0.0
  fine_tuning_rate: 0.0025
  log_std_rate_factor: 1.0
  initial_log_std: 0.0
  final_log_std: -1.8
  mean_limit: 8.0
  discount: 0.9999
  gae_lambda: 0.98
  clip: 0.2
  clip_value: false
  value_weight: 0.5
  entropy_weight: 0.0
  max_grad_norm: 0.5
  reward_scale: 1.5
  gradients: fast
  overlap: true
mode:
  name: train
run_record:
  command:
  - task=serve
  - seed=11
  ids:
  - c6612b4fca24
  inputs: []
  summary: {}
  unrecorded: null
