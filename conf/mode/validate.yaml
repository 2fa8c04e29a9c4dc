# Give a simulated robot the commands of mode.logs, and compare its motion with theirs.
defaults:
  - _logs
  - _self_

name: validate
horizon: null  # steps over which the errors are summed up; null: 80, or whole logs with mode.columns
