# @package _global_
# A return of balls on both sides, with figures by side, speed and spin. experiment=both_sides is this task.
defaults:
  - return
  - override /scene: overhead
  - override /robot: sim_overhead
  - override /rebound: spin
  - override /reward: precise
  - override /agent: ppo_game

task:
  name: sides
  target: [0.0, 0.75]

steps: 12_000_000
observation:
  [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, arrival]

action:
  gain: 1.0

scene:
  shoulder: [-0.03, -1.4, 0.8]  # these balls are low, and many would not carry beyond the end line
  mount_deg: [0.0, 103.0, 0.0]  # tilts the axle, which centres the arm's range

ball_source:
  augment:
    amount: 0.0  # there are thousands of them
  launcher:
    mean: [-0.05, 1.21, 0.42, 0.15, -5.22, 1.49, 35.0, 3.0, -2.0]
    std: [0.3, 0.2, 0.1, 0.6, 0.6, 0.4, 38.0, 27.0, 26.0]
    spread: 1.0
