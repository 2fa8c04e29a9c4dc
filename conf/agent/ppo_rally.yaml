# agent=ppo, tuned for task=rally.
defaults:
  - ppo

hidden: [128, 128]
critic_hidden: null
stagger_steps: 0
critic_rate_factor: 1.0
weight_decay: 0.0
noise_steps: 2
batch_steps: 32768
learning_rate: 5.0e-3
log_std_rate_factor: 2.0
initial_log_std: 0.0
final_log_std: -2.1
discount: 0.994  # looks ahead to about the arm's next stroke
gae_lambda: 0.97
