# Fit the simulated arm to mode.logs, and the ball's physics to ball_source.path. Either may be left out.
defaults:
  - _fit
  - _self_

name: identify
logs: null  # an arm log, a CSV file of one stroke, a folder of those, or a list
holdout: 0.2  # share of the logs that is not fitted to, and on which the error is reported
