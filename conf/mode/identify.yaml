# Fit the simulated arm to mode.logs, the ball to ball_source.path, and the rubber to mode.impacts. Any may be left out.
defaults:
  - _fit
  - /rebound@rubber: spin  # where the fit of the rubber starts, and what it keeps where the impacts say nothing
  - _self_

name: identify
logs: null  # an arm log, a CSV file of one stroke, a folder of those, or a list
impacts: null  # the folder of a run with live balls, its impacts.csv, or a list
holdout: 0.2  # share of the logs that is not fitted to, and on which the error is reported
