# The flight model; see docs/reference/ball.md. mode=identify fits it to your throws.
# With these two null, drag and lift follow the measured law. A number for either selects the constant law.
drag: null  # 1/m; acceleration is -drag |v| v. 0.129 if only magnus is given
magnus: null  # acceleration is magnus (spin x v). 0.00807 if only drag is given
drag_scale: 1.0  # multiplies the drag of either law: for thinner air, or another ball

# Share of the vertical speed that a bounce keeps: a number, or [at rest, drop per m/s].
table_restitution: null  # null: [0.98, 0.02], or 0.92 under the constant law
table_friction: 0.25  # Coulomb coefficient, through which a bounce trades speed for spin
table_speed_kept: null  # if set, a bounce ignores friction and spin, and keeps this share of the horizontal speed

# What is expected of a thrown ball's spin before its flight shows it, rad/s. Topspin towards the arm is +x.
spin: [0.0, 0.0, 0.0]
spin_spread: null  # standard deviation on each axis; null: 100, or 60 under the constant law
