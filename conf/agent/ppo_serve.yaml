# agent=ppo, tuned for task=serve.
defaults:
  - ppo

epochs: 2
learning_rate: 4.0e-3
final_log_std: -1.8
