# reward=precise for hard balls, where any return is worth more than a well-placed one.
defaults:
  - precise

half_m: 0.5
return_bonus: 2.0
