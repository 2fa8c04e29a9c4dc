# For a hit, 1 / (1 + d / half_m); for a miss, minus the least distance.
name: precise
half_m: 0.3  # the landing error that halves the score
return_bonus: 0.0  # added for a ball that clears the net and lands on the opponent's half
