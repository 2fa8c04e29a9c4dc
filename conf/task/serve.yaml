# @package _global_
# Serve a tossed ball to a target for its second bounce. The task scores it; see docs/guides/game.md.
defaults:
  - override /rebound: spin
  - override /agent: ppo_serve

task:
  name: serve
  default_steps: 12_000_000
  target: null  # [x, y] m; null draws a new one for each serve
  margin: 0.15  # m that drawn targets keep from the edges and the net
  style: plain  # or speed, topspin or backspin
  full_spin_rad_s: 120.0  # the spin, and the speed, beyond which a style earns no more
  full_speed_mps: 10.0
  toss:
    from_m: [0.25, -1.6, 0.3]
    rise_m: 0.6  # without air; the laws ask for 0.16
    scatter_m: 0.01  # standard deviation of the start along each axis, and of the rise
  reward_scale: 1.5
  # With a return's weights and gain, the arm learns to keep clear of the toss before it learns to serve.
  caution: 0.006
  fault_cost: 0.0

costs:
  sideways: 0.0  # aiming across the table takes postures that the arm was never logged in
  sweet_spot: 0.0
  action_change: 0.04
  saturation: 0.0

action:
  gain: 0.5

observation:
  [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, racket_to_ball, target]
