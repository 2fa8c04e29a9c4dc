# A racket on three slides and a tilting wrist.
name: gantry
num_arms: 128
centre_m: [0.0, -1.6, 0.25]  # where equal pressures hold the racket
pulley_radius_m: 0.4  # travel of a slide per radian
lag_s: 0.15
