# agent=ppo, tuned for task=serve.
defaults:
  - ppo

hidden: [128, 128]
critic_hidden: null
stagger_steps: 0
critic_rate_factor: 1.0
weight_decay: 0.0
noise_steps: 2
learning_rate: 5.0e-3
log_std_rate_factor: 1.0
initial_log_std: 0.0
discount: 0.9999
gae_lambda: 0.98
