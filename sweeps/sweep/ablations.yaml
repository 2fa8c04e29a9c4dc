# @package _global_
# One training aid at a time against a baseline that has none, over three seeds. The arms are in ablation/.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      ablation: baseline,augment,curriculum,random_sensor,random_arm,random_rebound
      seed: 0,1,2
