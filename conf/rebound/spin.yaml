# The paper's model along the racket's normal, plus rubber friction along its face; see docs/reference/ball.md.
name: spin
restitution: 0.78
friction: 1.0  # Coulomb coefficient. This and the next are assumed for a grippy rubber, not measured
slip_restitution: 0.3  # share of the contact point's slip that the rubber reverses; 0 leaves the ball rolling
randomise: 0.0  # in training, each contact's restitution differs by up to this much
