# @package _global_
# The baseline, with the restitution drawn for each contact.
defaults:
  - baseline

rebound:
  randomise: 0.05
