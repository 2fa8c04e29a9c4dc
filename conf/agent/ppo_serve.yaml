# agent=ppo, tuned for task=serve.
defaults:
  - ppo

critic_hidden: null
stagger_steps: 0
critic_rate_factor: 1.0
weight_decay: 0.0
noise_steps: 1  # with 4, the arm learns to serve but not to aim
minibatches: 8
epochs: 2
learning_rate: 4.0e-3
initial_log_std: 0.0
final_log_std: -1.8
discount: 0.9999
gae_lambda: 0.98
