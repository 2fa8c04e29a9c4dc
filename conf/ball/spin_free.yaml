# No Magnus force, and the spin-free table bounce of the lab behind the paper.
defaults:
  - default

magnus: 0.0
table_speed_kept: 0.73
