# Train a policy, then evaluate it on the throws that were set aside.
name: train
