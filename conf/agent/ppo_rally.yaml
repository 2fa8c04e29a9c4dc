# agent=ppo, tuned for task=rally.
defaults:
  - ppo

noise_steps: 2
batch_steps: 32768
minibatches: 8
learning_rate: 5.0e-3
log_std_rate_factor: 2.0
final_log_std: -2.1
discount: 0.994  # looks ahead to about the arm's next stroke
