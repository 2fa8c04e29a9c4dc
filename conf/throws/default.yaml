# Which throws there are; see docs/guides/recordings.md. These keys appear under ball_source.
path: null  # a file, a folder or a list of them; null: synthetic throws from the launcher below
group: null  # an HDF5 group, a player, or the ball's marker or topic; or a list of them; null: all, or what flies
columns: null  # of a table, by name or by number from 1, as in {time: t, x: a, y: b, z: c}; null: by usual names
rate_hz: null  # rows or frames a second, for a table without a time column
both_ends: false  # true turns round the flights that go away from the arm, and uses them too
frame: null  # a name from `frames`, or {origin, turn_deg, up}; null: the format's own
length_unit: null  # m, cm, mm, or metres per unit; null: as the file or the flight shows
time_unit: null  # s, ms, us, ns, or seconds per count (per row, for the lab's JSON); null: as the file shows
check: true  # false also uses throws that contradict gravity or the table

frames:  # origin is the centre of the table top along the file's axes, m
  world: {origin: [0.0, 0.0, 0.0]}
  legacy: {origin: [0.8, 1.7, -0.455]}
  lab: {origin: [0.4, 1.57, 0.775]}
  ltt_tro: {origin: [0.3, 1.75, 0.745]}  # undoes the shift that the lab gave the group LTT_TRO
  aimy: {origin: [1.37, 0.0, 0.74], turn_deg: -90.0}  # assumes the launcher at the middle of the table's far end
  y_up: {origin: [0.0, 0.0, 0.0], up: y}  # as Motive has its axes

launcher:  # fitted to 77 throws of the paper's launcher (Max Planck Institute for Intelligent Systems)
  count: 1000
  seed: 0
  mean: [0.075, 1.383, 0.649, 0.351, -4.348, 2.266, 30.6, 4.7, -0.4]  # position (m), velocity (m/s), spin (rad/s)
  std: [0.01, 0.018, 0.016, 0.09, 0.065, 0.155, 2.5, 3.0, 2.0]
  spread: 1.3  # scales std; 1 is the real launcher
  drag: 0.12  # these three replace the values of `ball` for the generated flights
  table_restitution: 0.937
  table_speed_kept: 0.774
