# Inverted rubber as Sony AI measured it; see docs/reference/ball.md. mode=identify fits your own racket.
# Each restitution is a number, or [at rest, drop per m/s].
name: spin
restitution: [0.914, 0.0226]  # share of the closing speed that is kept
slip_restitution: [0.792, 0.0074]  # share of the contact point's slip that the rubber reverses; 0 leaves the ball rolling
friction: 1.0  # Coulomb coefficient, which limits the grip on a glancing ball
twist_kept: 0.72  # share of the spin about the racket's normal
randomise: 0.0  # in training, each contact's restitution differs by up to this much
