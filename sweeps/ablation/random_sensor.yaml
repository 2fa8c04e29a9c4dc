# @package _global_
# The baseline, with more noise and delay on the observed ball.
defaults:
  - baseline

ball_source:
  randomise:
    position_noise_m: 0.005
    velocity_noise_mps: 0.1
    delay_s: 0.02
