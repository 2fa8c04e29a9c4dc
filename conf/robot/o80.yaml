# The paper's arm, through the lab's o80_pam client. Read docs/guides/hardware.md first: this backend has never met the arm.
defaults:
  - _real

name: o80
segment_id: real_robot  # the shared memory of the running backend
rate_hz: 250  # at which the backend's state is checked for faults
aligned_joints: []  # those that you aligned by hand, and whose encoder reference is not asked for: [4] on the PAMY1
