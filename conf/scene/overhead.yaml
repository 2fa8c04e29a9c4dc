# The arm hangs from a level axle above the middle of its end of the table. Joint 1 swings it forwards, and joints 2
# and 3 move the racket across. On the paper's upright mount, the arm covers a strip only 0.35 m wide.
defaults:
  - default

shoulder: [-0.3, -1.6, 0.95]
mount_deg: [0.0, 90.0, 0.0]
