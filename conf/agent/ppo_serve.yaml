# agent=ppo, tuned for task=serve.
defaults:
  - ppo

hidden: [64, 64]
noise_steps: 1  # with 4, the arm learns to serve but not to aim
minibatches: 8
epochs: 2
learning_rate: 4.0e-3
final_log_std: -1.8
gae_lambda: 0.98
