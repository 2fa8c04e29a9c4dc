# @package _global_
# A return of balls on both sides, with figures by side, speed and spin. experiment=both_sides is this task.
defaults:
  - return
  - override /scene: reaching
  - override /robot: twin_reaching
  - override /rebound: spin
  - override /reward: on_table
  - override /agent: ppo_sides

task:
  name: sides
  default_steps: 20_000_000
  target: [0.0, 0.85]
  reward_scale: 1.0
  caution: 0.0  # these postures are unlike the twin's logs
  fault_cost: 0.0

costs:
  sideways: 0.0
  sweet_spot: 0.0
  action_change: 0.0
  saturation: 0.0

observation:
  [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, arrival]

action:
  gain: 1.0

ball_source:
  augment:
    amount: 0.0  # there are thousands of them
  curriculum: 2.0
  launcher:
    mean: [-0.05, 1.21, 0.42, 0.15, -5.22, 1.49, 35.0, 3.0, -2.0]
    std: [0.3, 0.2, 0.1, 0.6, 0.6, 0.4, 38.0, 27.0, 26.0]
    spread: 1.0
