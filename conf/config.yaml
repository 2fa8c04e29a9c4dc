defaults:
  - _self_
  - scene: default
  - ball: default
  - robot: twin
  - ball_source: hysr
  - rebound: normal
  - reward: return
  - agent: ppo
  - mode: train
  - task: return
  - experiment: null
  - ablation: null
  - sweep: null
  - override hydra/job_logging: none

format: 2  # of the config.yaml that a run saves
seed: 0
steps: ${task.default_steps}  # control steps of training, summed over all arms; on a real arm at most robot.default_steps, unless typed
threads: ${mtt_cores:}  # the cores that the job has; results do not depend on it
device: cpu  # where the learner's updates run; cuda and mps are untested

run: null  # a saved run to evaluate, report, render or export
resume: null  # a saved run to continue, in its own folder
init: null  # a saved run whose policy a new run starts from

observation: [ball_position, ball_velocity, joint_angles, joint_speeds, pressures, desired_pressures, racket_normal, intercept]
critic_observation: []  # further parts that only the value network sees, such as true_ball and arm_parameters

action:
  # An action moves its desired pressure by sigmoid(gain * action) - 0.5 of the range. A policy keeps its gain on any arm.
  gain: ${oc.select:robot.default_gain,1.0}

task:  # every task has these keys
  default_steps: 3_000_000  # for `steps`, unless an agent or an experiment sets that
  max_steps: 400  # an episode that lasts longer is cut off; most returns end after about 90
  reward_scale: 3.0  # brings the task's rewards to the size that learners work best with
  caution: 0.02  # training on a fitted arm loses up to this much reward for a step that is unlike its logs
  fault_cost: 0.3  # it loses up to this much of its score for a hit that is no return, so that the policy leaves a margin

costs:  # by name, the weight of each plugin that steers the learner; none is part of a score, and 0 turns one off
  uncertainty: ${task.caution}
  fault: ${task.fault_cost}
  fault_share: 0.0  # on a fitted arm, this share of the score of a hit that is no return
  sideways: 0.3  # on a fitted arm, for each metre that a return lands beside its target
  action_change: 0.1  # times the summed squared change of the desired pressures
  saturation: 0.0005  # for each desired pressure at an end of its range; less within a quarter of the range from there
  sweet_spot: 1.7  # a bonus: a return earns up to this many times its score on top, if struck with the blade's centre
  rim: 0.0  # for each metre that the ball passes from the blade's centre, up to a near miss
  excess_speed: 0.0  # m/s; on a fitted arm, a faster ball loses its score in proportion

eval:
  episodes: null  # null: 500 (100 in real time), rounded up so that all throws are used equally often
  every: null  # also evaluate during training, after this many steps
  target: null  # [x, y]: aim here instead of at the task's targets
  grid: null  # [columns, rows]: aim in turn at the points of a grid over the opponent's half

report:
  enabled: true  # write report.html and figures/ when the run ends, which takes a second or two
  formats: []  # write figures/ as svg or pdf too

live: false  # watch the run in a browser while it happens; needs the "live" extra
viewer:  # of the live view; it listens on loopback only
  port: null  # of the page. null: 9090, or any free one
  data_port: null  # null: 9876, or any free one
  save: true  # keep a recording, live.rrd, in the run's folder

wandb:  # for auto and null, W&B's own settings and WANDB_ variables decide
  mode: auto  # auto (online if logged in, otherwise offline), online, offline or disabled
  project: null  # failing those: mtt
  entity: null
  group: null  # failing those: the sweep's name, in a multirun
  name: null  # failing those: the name of the run's folder
  tags: []
  timeout_s: 30.0  # the longest wait for the server; after it, the run is logged offline

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  # Hydra writes nothing into the folder itself, because mtt first has to check that no other run lives there.
  output_subdir: null
  job:
    name: mtt
    chdir: false
  hydra_logging:  # Hydra's prefix is for its own lines, such as a launcher's
    root:
      level: WARNING
      handlers: []
    loggers:
      hydra: {level: INFO, handlers: [console]}
      hydra_plugins: {level: INFO, handlers: [console]}
