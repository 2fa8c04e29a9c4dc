# List the throws of ball_source.path, what was repaired or dropped, and draw their spread.
name: inspect
rows: 30  # of the table that is printed; throws.csv has all
save: false  # also write the throws to throws.h5, in mtt's own format
save_to: null  # a new folder, to which the throws are also written as plain CSV tables in the world frame
