# @package _global_
# Hindsight States: SAC that also scores each stroke against virtual balls, drawn from the training throws.
defaults:
  - sac

agent:
  name: his
  balls: 64  # virtual balls for each stroke
  kept_per_step: 12.0  # virtual transitions that enter the buffer for each step of the arm
  focus: 3.0  # a ball's last step is exp(focus) times as likely to be kept as its first
  throws: null  # with live balls only: recordings to use as virtual balls; null for synthetic ones
