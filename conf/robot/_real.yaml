# What pamy2 and o80 share. Lists have one value for each joint; pressures are shares of their range.
limits: null  # the JSON file with the pressure limits of this very arm; mtt does not start without it

safety:
  min_angles_deg: [-90, -95, -115, -80]  # a joint beyond these is a fault
  max_angles_deg: [90, 95, 115, 80]
  silence_s: 0.06  # no new state for this long is a fault
  ramp_s: 1.0  # after a fault, and at the end, the pressures fall to their minima in this time
  deadline_s: 0.01  # an action that leaves later than this in its step, or a state that is older, spoils the stroke

start:  # between strokes, a position controller brings the arm here
  angles_deg: [0, -35, -4, 0]
  pressure: 0.5  # of all muscles when a stroke begins
  tolerance_deg: 1.0  # near enough
  timeout_s: 4.0  # the controller gives up after this long
  hold_s: 0.2  # then the start pressures are held this long
  max_drift_deg: 15.0  # resting further than this from the first start posture is a fault
  speed: 0.7  # rad/s
  pressure_rate: 2.0  # ranges per second, at most
  gain: [1.0, 2.0, 0.6, 1.0]  # ranges per rad, added to the agonist and taken from the antagonist
  integral_gain: [8.0, 12.0, 6.0, 12.0]  # ranges per rad and second
