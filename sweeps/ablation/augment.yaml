# @package _global_
# The baseline, with a variant of its throw for each stroke.
defaults:
  - baseline

ball_source:
  augment:
    amount: 0.5
