# @package _global_
# Search PPO's settings with Optuna, on a short budget so that trials differ. It needs the "sweeps" extra.
defaults:
  - override /hydra/sweeper: optuna

steps: 2_000_000

sweep:
  objective: eval.reward  # any figure of summary.json

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize  # the objective
    n_trials: 30
    n_jobs: 2  # trials proposed together; a parallel launcher runs them at once
    max_failure_rate: 1.0  # a trial that diverges is left out, and the search goes on
    sampler:
      seed: 0  # so that resume= meets the same trials again
    params:
      agent.learning_rate: tag(log, interval(1e-3, 3e-2))
      agent.gae_lambda: interval(0.9, 0.99)
      agent.clip: interval(0.1, 0.4)
      agent.initial_log_std: interval(-1.0, 0.5)
      agent.epochs: range(1, 4)
