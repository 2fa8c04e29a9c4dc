drag: 0.129  # 1/m; acceleration is -drag |v| v
magnus: 0.00807  # acceleration is magnus (spin x v)
table_restitution: 0.92  # share of the vertical speed that a bounce keeps
table_speed_kept: 0.73  # share of the horizontal speed that it keeps, where spin is not modelled
