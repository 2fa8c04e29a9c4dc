# agent=ppo, tuned for task=rally.
defaults:
  - ppo

batch_steps: 32768
minibatches: 8
learning_rate: 7.0e-3
final_log_std: -1.8
discount: 0.994  # looks ahead to about the arm's next stroke
