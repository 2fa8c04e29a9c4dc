# @package _global_
# From a lab's logs and throws to a policy, with no robot time. Add mode.logs=PATH and ball_source.path=PATH.
defaults:
  - override /mode: from_logs
