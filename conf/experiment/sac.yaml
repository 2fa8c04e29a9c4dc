# @package _global_
# agent=sac on one simulated arm, evaluated as it learns: the run that docs/guides/sample-efficiency.md measures.
defaults:
  - override /robot: sim
  - override /agent: sac

eval:
  every: 10_000
  episodes: 60
