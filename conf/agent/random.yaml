# Gaussian actions and no learning: a baseline, and a test of an arm's limits.
name: random
std: 1.0
