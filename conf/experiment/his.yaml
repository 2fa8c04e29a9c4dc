# @package _global_
# agent=his on one simulated arm, evaluated as it learns: the run that docs/guides/sample-efficiency.md measures.
defaults:
  - override /robot: sim
  - override /agent: his

eval:
  every: 10_000
  episodes: 60
