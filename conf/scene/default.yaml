# Metres, in the world frame: origin at the centre of the table top, x across, y towards the opponent, z up.
table_length: 2.74
table_width: 1.525
net_height: 0.1525
net_width: 1.83
ball_radius: 0.02
racket_radius: 0.075
shoulder: [-0.365, -1.5825, 0.5275]  # inferred from the lab's public set-up; good to about 0.1 m in y
upper_arm: 0.405
forearm: 0.345  # from the elbow to the racket's centre
mount_deg: [0.0, 0.0, 0.0]  # turns the upright arm about the shoulder: about the world's x, then y, then z; [180, 0, 0] hangs it
contact_ahead: 0.08  # along y from the shoulder to about where strokes meet the ball; observations forecast it there
table_faults: true  # where the arm can reach the table, a blade that touches it loses the stroke
