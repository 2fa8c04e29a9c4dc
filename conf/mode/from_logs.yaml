# Fit an arm to mode.logs, then train on it with the throws of ball_source.path. No robot is needed.
defaults:
  - _logs
  - _fit
  - _self_

name: from_logs
holdout: 0.2  # share of the logs on which the fit's error is reported
use_all: true  # then go on fitting to those too
