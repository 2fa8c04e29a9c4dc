# Balls that start from their bounce on the robot's half.
name: lob
bounce_m: [0.0, -0.6]
velocity_mps: [0.0, -3.5, 2.4]  # just after the bounce
spread_mps: 0.1  # standard deviation of each component
