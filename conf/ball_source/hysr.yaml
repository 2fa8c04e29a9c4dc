# A recorded throw until the racket touches it, then a simulated flight: the paper's method.
defaults:
  - _virtual

name: hysr
