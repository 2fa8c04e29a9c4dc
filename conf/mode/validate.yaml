# Give a simulated robot the commands of mode.logs, and compare its motion with theirs.
defaults:
  - _logs
  - _self_

name: validate
horizon: 80  # steps over which the errors are summed up; predictions.csv has every row
