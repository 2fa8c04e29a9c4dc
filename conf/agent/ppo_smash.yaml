# agent=ppo, tuned for task=smash.
defaults:
  - ppo

final_log_std: -2.2  # with more noise to the end, one seed in four hits long or short on some other model of the arm
