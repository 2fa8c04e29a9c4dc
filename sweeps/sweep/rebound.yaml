# @package _global_
# How much does the racket's restitution matter? This trains at each value; with mode=eval run=FOLDER it
# evaluates one trained policy at each value instead.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      rebound.restitution: 0.68,0.73,0.78,0.83,0.88
      seed: 0,1,2
