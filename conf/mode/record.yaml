# @package _global_
# Record throws from the tracker, or an arm's exploring motions. resume= adds what a stopped recording lacks.
defaults:
  - override /ball_source: real

mode:
  name: record
  what: throws  # into throws.h5, from ball_source; or arm: into arm_log.h5, from any robot
  count: 100  # throws, or strokes of 2 s
