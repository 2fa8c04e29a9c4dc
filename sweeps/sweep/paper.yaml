# @package _global_
# The paper's two experiments, with its settings, over three seeds.
defaults:
  - override /experiment: paper

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      task: return,smash
      seed: 0,1,2
