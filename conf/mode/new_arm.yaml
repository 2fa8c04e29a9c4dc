# Explore the arm; then fit the simulator, train in it and try on the arm, in rounds. Use it as experiment=new_arm.
defaults:
  - _fit
  - _self_

name: new_arm
robot_minutes: 30.0  # the budget: 10 ms a step and 3 s a reset, for every use of the arm but the final evaluation
exploring_share: 0.1  # of the budget; each round then multiplies the minutes spent by the same factor
rounds: 7  # of trying a policy on the arm; each is followed by another fit and more training
first_training_share: 0.15  # of `steps`, before the first try
last_training_share: 0.2  # after the last fit, and so never tried; the other rounds share the rest evenly. null: all do
default_rate: 4.0e-3  # agent.learning_rate of agent=ppo; larger steps lead the policy far from the strokes of the last fit
throws: null  # with live balls only: recorded throws for the simulator; null generates them

fit:  # lighter than identify's, since every round fits again
  iterations: 4
  members: 4

simulator:  # a fit to few strokes is less sure of its parameters than the twin, but knows this arm's delay
  randomise:
    spread: 0.03
    disturbance: 0.02
    looseness: 0.0
    delay_s: 0.004  # centred on the fitted delay
