# Explore the arm; then fit the simulator, train in it and try on the arm, in rounds. Use it as experiment=new_arm.
defaults:
  - _fit
  - _self_

name: new_arm
robot_minutes: 30.0  # the budget: 10 ms a step and 3 s a reset, for every use of the arm but the final evaluation
exploring_share: 0.1  # of the budget; each round then multiplies the minutes spent by the same factor
rounds: 4  # of trying a policy on the arm; each is followed by another fit and more training
first_training_share: 0.25  # of `steps`, before the first try
last_training_share: 0.4  # after the last fit, which is the best; the other rounds share the rest evenly. null: all do
throws: null  # with live balls only: recorded throws for the simulator; null generates them

fit:  # lighter than identify's, since every round fits again
  iterations: 4
  members: 4

simulator:  # the policy is for this very arm, so it needs less randomisation than one for the twin
  randomise:
    spread: 0.05
    disturbance: 0.04
    delay_s: 0.004  # centred on the fitted delay
