app_name: mtt
header: mtt teaches a pneumatic-muscle arm table tennis by reinforcement learning.
footer: |-
  Add --cfg job to any command to print its settings instead of running it. --hydra-help lists Hydra's own flags.
template: |
  ${hydra.help.header}

  Usage: mtt [GROUP=CHOICE ...] [KEY=VALUE ...]

    mtt                                         train and evaluate on a simulated arm
    mtt task=smash ball_source.path=THROWS      learn to smash your own recorded throws
    mtt mode=eval run=DIR                       evaluate a saved run
    mtt resume=DIR                              continue a stopped run
    mtt mode=inspect ball_source.path=THROWS    check recordings before training on them
    mtt -m task=return,smash seed=0,1,2         run a sweep

  Common keys: seed, steps, ball_source.path, robot.num_arms, eval.episodes, wandb.mode, hydra.run.dir

  Groups and their choices:

  $APP_CONFIG_GROUPS
  ${hydra.help.footer}
