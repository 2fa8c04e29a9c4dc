# reward=precise, with a bonus for any return. Without it, a run can settle on blocking the hard throws short.
defaults:
  - precise

half_m: 0.6
return_bonus: 0.3
