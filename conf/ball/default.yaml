# The flight model; see docs/reference/ball.md. mode=identify fits it to your throws.
drag: 0.129  # 1/m; acceleration is -drag |v| v
magnus: 0.00807  # acceleration is magnus (spin x v)
table_restitution: 0.92  # share of the vertical speed that a bounce keeps
table_friction: 0.25  # Coulomb coefficient, through which a bounce trades speed for spin
table_speed_kept: null  # if set, a bounce ignores friction and spin, and keeps this share of the horizontal speed

# What is expected of a thrown ball's spin before its flight shows it, rad/s. Topspin towards the arm is +x.
spin: [0.0, 0.0, 0.0]
spin_spread: 60.0  # standard deviation on each axis
