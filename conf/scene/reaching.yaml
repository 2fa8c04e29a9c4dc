# The arm reaches forwards and down from a level axle that points along the table. Joint 1 sweeps the racket across the
# table's width, like a wiper; joints 2 and 3 set its height and swing it; and the wrist aims.
defaults:
  - default

shoulder: [0.0, -1.5, 0.76]
mount_deg: [0.0, 90.0, 90.0]
contact_ahead: 0.3
