# What pamy2 and o80 share. Lists have one value for each joint, from 1 to 4; pressures are shares of their range.
limits: null  # the JSON file with the pressure limits of this very arm; mtt does not start without it
default_steps: 80_000  # what `steps` defaults to: about an hour
start_deg: [0.6, -45.2, -1.6, -0.8]  # where each stroke begins: the mean of the paper's arm
mount_deg: null  # confirms how this very arm is mounted, as in scene.mount_deg; needed unless the scene is upright

# The wiring. mtt's angle is sign * the arm's + offset, and mtt's agonist raises it.
signs: [1, 1, 1, 1]
offsets_deg: [0, 0, 0, 0]
swap_commands: [false, false, false, false]  # exchange agonist and antagonist in what is sent,
swap_measured: [false, false, false, false]  # in the measured pressures,
swap_set_points: [false, false, false, false]  # and in the set points that the arm echoes

safety:
  # A joint beyond these is a fault. They take in all that the paper's arm reached in training, with 8° or more to spare.
  min_angles_deg: [-90, -105, -115, -130]
  max_angles_deg: [90, 95, 115, 130]
  silence_s: 0.06  # no new state for this long is a fault
  ramp_s: 1.0  # after a fault, and at the end, the pressures fall to their minima in this time
  deadline_s: 0.01  # an action that leaves later than this in its step, or an older state, spoils the stroke

start:  # between strokes, a position controller brings the arm to its start posture; its gains suit the simulated arms
  check_directions: true  # before that, nudge each joint, and stop if it turns the wrong way
  angles_deg: null  # if set, it takes the place of start_deg
  pressure: 0.5  # the mean of each pair of muscles; their difference is whatever holds the joint
  tolerance_deg: 2.0  # near enough
  timeout_s: 4.0  # the controller gives up after this long
  max_drift_deg: 15.0  # a fault: resting this far off, or losing two thirds of it on the way
  speed: 0.7  # rad/s
  pressure_rate: 3.0  # ranges per second, at most
  gain: [0.3, 1.3, 0.55, 0.5]  # ranges per rad, added to the agonist and taken from the antagonist
  integral_gain: [3.0, 6.0, 4.0, 6.0]  # ranges per rad and second
  damping: [0.01, 0.05, 0.05, 0.005]  # ranges per rad/s, against the motion
