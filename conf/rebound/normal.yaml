# The paper's model: no spin, and one coefficient along the racket's normal.
name: normal
restitution: 0.78
randomise: 0.0  # in training, each contact's restitution differs by up to this much
