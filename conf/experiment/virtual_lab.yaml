# @package _global_
# Use robot=pamy2, and ball_source=real if chosen, against a virtual lab that starts and stops with the command.
defaults:
  - /virtual_lab: default
  - override /robot: pamy2
  - _self_

steps: 2_000  # it all happens in real time: with the evaluation, this takes two minutes

eval:
  episodes: 10

robot:
  safety:
    silence_s: 1.0  # unlike a real arm, the lab pauses whenever this computer is busy

virtual_lab:
  launcher:
    time_scale: 0.1
