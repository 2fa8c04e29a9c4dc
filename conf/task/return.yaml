# @package _global_
# Return the ball to a fixed target.
defaults:
  - override /reward: return

task:
  name: return
  target: [0.0, 0.959]  # m, on the opponent's half; null draws a new one for each stroke
  margin: 0.15  # m that drawn targets, and eval.grid, keep from the edges and the net
