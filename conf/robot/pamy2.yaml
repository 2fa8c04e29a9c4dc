# The PAMY2 arm over UDP. Read docs/guides/hardware.md first: this backend has never met the arm.
defaults:
  - _real

name: pamy2
host: 127.0.0.1
port: 4700
rate_hz: 500  # of the exchange with the arm, beneath the policy's 100 Hz

# The wiring, one value for each joint. mtt's angle is sign * the arm's + offset, and the agonist increases it.
signs: [1, 1, 1, 1]
offsets_deg: [0, 0, 0, 0]
swap_commands: [false, false, false, false]  # exchange agonist and antagonist in what is sent,
swap_measured: [false, false, false, false]  # in the measured pressures,
swap_set_points: [false, false, false, true]  # and in the set points that the arm echoes
