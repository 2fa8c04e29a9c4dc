# A W&B Sweep over PPO's settings: `wandb sweep sweeps/wandb_search.yaml`, then `wandb agent ID` on each machine.
# W&B reads this file, not Hydra. Any key or group of mtt's command line can be a parameter.
project: mtt
program: mtt
command: ["${env}", "${interpreter}", "-m", "${program}", "${args}"]
method: bayes
run_cap: 30
metric:
  name: eval/reward
  goal: maximize
parameters:
  steps: {value: 2000000}
  agent.learning_rate: {distribution: log_uniform_values, min: 1.0e-3, max: 3.0e-2}
  agent.gae_lambda: {min: 0.9, max: 0.99}
  agent.clip: {min: 0.1, max: 0.4}
  agent.epochs: {values: [1, 2, 3]}
