# agent=ppo, tuned for experiment=both_sides. The noise stays high, so that balls at the edge of the reach are tried.
defaults:
  - ppo

critic_hidden: null
stagger_steps: 0
critic_rate_factor: 1.0
weight_decay: 0.0
noise_steps: 1
batch_steps: 32768
epochs: 2
learning_rate: 4.0e-3
initial_log_std: 0.0
final_log_std: -0.9
entropy_weight: 0.01
discount: 0.999
gae_lambda: 0.95
