# @package _global_
# No training aid: throws as recorded, drawn evenly, and no parameter or delay randomised. Costs and scatter stay.
ball_source:
  augment:
    amount: 0.0
  curriculum: 0.0
  randomise:
    position_noise_m: 0.0
    velocity_noise_mps: 0.0
    delay_s: 0.0

robot:
  randomise:
    spread: 0.0
    delay_s: 0.0

rebound:
  randomise: 0.0
