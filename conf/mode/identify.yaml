# Fit the simulated arm to mode.logs, the ball to ball_source.path, and the rubber to mode.impacts. Any may be left out.
defaults:
  - _logs
  - _fit
  - /rebound@rubber: spin  # where the fit of the rubber starts, and what it keeps where the impacts say nothing
  - _self_

name: identify
impacts: null  # the folder of a run with live balls, its impacts.csv, or a list
holdout: 0.2  # share of the logs that is not fitted to, and on which the error is reported
use_all: null  # then go on fitting to those too; null: only a learned arm, which has no physics to fill the gaps
credit: ""  # for the data; it is written into the fitted files
