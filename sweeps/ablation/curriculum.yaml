# @package _global_
# The baseline, with throws that fail drawn more often.
defaults:
  - baseline

ball_source:
  curriculum: 3.0
