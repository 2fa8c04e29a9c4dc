# @package _global_
# The robot, balls, rebound, reward and agent of mtt-example together.
defaults:
  - override /robot: gantry
  - override /ball_source: lob
  - override /rebound: grippy
  - override /reward: bullseye
  - override /agent: reinforce

steps: 1_000_000
