# The paper's reward for returning: max(1 - c d^exponent, floor) for a hit, minus the least distance for a miss.
name: return
exponent: 0.75
floor: -0.2
