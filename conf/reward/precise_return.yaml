# reward=precise, wider and with a bonus for any return. Without those, a run can settle on faults with the hard throws.
defaults:
  - precise

half_m: 0.6
return_bonus: 2.0
