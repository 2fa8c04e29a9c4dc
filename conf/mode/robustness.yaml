# Play the policy of run=FOLDER with one thing changed at a time, on throws that it was not trained on.
name: robustness
episodes: 250  # for each change, rounded up so that all throws are used equally often
tolerance: 0.1  # a change is tolerated if the share returned falls by no more than this

changes:  # the amounts to try; [] leaves a change out
  delay_s: [0.01, 0.02, 0.04, 0.06]  # every command reaches the arm this much later
  strength: [0.95, 0.9, 0.8, 0.7]  # the muscles make this share of each change from their start pressure
  imbalance: [-0.08, -0.04, 0.04, 0.08]  # acts as this much more pressure in the even muscles, and less in the odd
  start_deg: [-6.0, -3.0, 3.0, 6.0]  # added to each joint's start angle
  mount_x_m: [-0.04, -0.02, 0.02, 0.04]  # the arm stands this far from where the policy takes it to be: across,
  mount_y_m: [-0.1, -0.05, 0.05, 0.1]  # along the table,
  mount_z_m: [-0.04, -0.02, 0.02, 0.04]  # and upwards
  mount_turn_deg: [-4.0, -2.0, 2.0, 4.0]  # it is turned about the vertical through its shoulder
  ball_noise_m: [0.005, 0.01, 0.02, 0.04]  # standard deviation of the observed position; that of its velocity is 10/s times this
  ball_delay_s: [0.01, 0.02, 0.04, 0.06]  # the ball is seen this much later
