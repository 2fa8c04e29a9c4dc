"""The stroke loop, and the two things done with it: training and evaluation."""
