# A linear Gaussian policy, trained by REINFORCE.
name: reinforce
std: 0.1  # of the action noise
step_size: 0.01  # length of the first update; it falls linearly to zero
strokes_per_update: 256
