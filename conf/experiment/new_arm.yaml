# @package _global_
# Learn on an unknown arm within mode.robot_minutes, by training in a simulator that is fitted to it. Add robot=NAME.
defaults:
  - override /mode: new_arm

action:
  gain: ${oc.select:mode.simulator.default_gain,1.0}

steps: 8_000_000  # in the fitted simulator, over all rounds; the summary's steps are those of the arm
