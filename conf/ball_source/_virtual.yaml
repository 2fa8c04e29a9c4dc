# What hysr, replay and sim share. Augmentation, curriculum and randomisation apply to training only.
defaults:
  - /throws@_here_: default

holdout: 0.2  # share of the throws that training sets aside for its evaluation

augment:  # each stroke gets a variant of its throw, drawn evenly within these bounds
  amount: 0.5  # scales all the bounds; 0 replays the throws as recorded, like the paper
  shift_m: [0.1, 0.15]  # of the bounce, across and along the table
  turn_deg: 4.0  # about the bounce
  lengthen: 0.1  # share by which horizontal distances grow or shrink
  heighten: 0.15  # share by which heights do; time follows, so that gravity holds
  skip_s: 0.05  # the throw is first seen up to this much later

curriculum: 0.0  # a throw that always fails is drawn 1 + curriculum times as often as one that never does

randomise:  # on top of the faults that the recorded sensor has
  position_noise_m: 0.0  # standard deviations, at each step
  velocity_noise_mps: 0.0
  delay_s: 0.0  # the ball is seen up to this late, drawn for each stroke
