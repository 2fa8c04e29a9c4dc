# reward=precise, with a bonus for any return. Without it, a run can settle on blocking the hard throws short.
defaults:
  - precise

return_bonus: 0.5
