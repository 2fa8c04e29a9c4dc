# @package _global_
# task=return, with its figures split by side, speed and spin. experiment=both_sides uses it.
defaults:
  - return

task:
  name: sides
