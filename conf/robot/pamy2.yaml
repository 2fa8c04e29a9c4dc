# The PAMY2 arm over UDP. Read docs/guides/hardware.md first: this backend has never met the arm.
defaults:
  - _real
  - _self_

name: pamy2
host: 127.0.0.1
port: 4700
rate_hz: 500  # of the exchange with the arm, beneath the policy's 100 Hz
busy_wait: true  # stay awake for the last 1.5 ms of each step, which makes the actions leave sooner
swap_set_points: [false, false, false, true]  # the lab's arm echoes those of joint 4 exchanged
