# What pamy2 and o80 share. Lists have one value for each joint; pressures are shares of their range.
limits: null  # the JSON file with the pressure limits of this very arm; mtt does not start without it

safety:
  min_angles_deg: [-90, -95, -115, -80]  # a joint beyond these is a fault
  max_angles_deg: [90, 95, 115, 80]
  silence_s: 0.06  # no new state for this long is a fault
  ramp_s: 1.0  # after a fault, and at the end, the pressures fall to their minima in this time
  deadline_s: 0.01  # an action that leaves later than this in its step, or an older state, spoils the stroke

start:  # between strokes, a position controller brings the arm here; its gains suit the simulated arms
  angles_deg: [0, -35, -4, 0]
  pressure: 0.5  # the mean of each pair of muscles; their difference is whatever holds the joint
  tolerance_deg: 2.0  # near enough
  timeout_s: 4.0  # the controller gives up after this long
  max_drift_deg: 15.0  # resting further than this from the first start posture is a fault
  speed: 0.7  # rad/s
  pressure_rate: 3.0  # ranges per second, at most
  gain: [0.3, 1.4, 0.6, 1.0]  # ranges per rad, added to the agonist and taken from the antagonist
  integral_gain: [3.0, 6.0, 4.0, 8.0]  # ranges per rad and second
  damping: [0.01, 0.05, 0.06, 0.02]  # ranges per rad/s, against the motion
