# The flight model throughout, from each throw's launch state.
defaults:
  - _virtual

name: sim
