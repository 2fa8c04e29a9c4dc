# @package _global_
# The baseline, with the arm's parameters and delay drawn for each stroke.
defaults:
  - baseline

robot:
  randomise:
    spread: 0.1
    delay_s: 0.02
