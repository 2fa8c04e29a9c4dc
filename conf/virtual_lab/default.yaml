# The virtual lab of mode=lab and experiment=virtual_lab; see docs/guides/virtual-lab.md.
defaults:
  - /robot@arm: twin  # or any other simulated one: robot@virtual_lab.arm=mujoco
  - /throws@throws: default  # what the launcher fires; virtual_lab.throws.path takes recordings
  - _self_

throws:
  launcher:
    seed: 1000  # other throws than the built-in ones that a policy may have trained on
    count: 300

arm_noise: false  # keep the twin's noise, which is made for strokes of a second and walks a resting arm about
reversed_joints: []  # those whose two hoses are exchanged, such as [3]

network:  # between computer and arm, in each direction
  streams: true  # the arm sends on its own clock; false: it only answers commands
  loss: 0.0  # share of the datagrams
  delay_s: 0.0
  reorder: 0.0  # share of the datagrams that later ones overtake
  clock_wraps_in_s: 60.0  # after the first command; the real arm's clock wraps every 71.6 minutes

tracker:
  rate_hz: 180.0
  noise_m: 0.002  # standard deviation on each axis
  delay_s: 0.003  # from taking a frame to publishing it
  dropouts: 0.02  # share of the frames that miss the ball
  dropout_frames: 3.0  # mean length of such a gap
  outliers: 0.005  # share of the detections that lie anywhere in the room

launcher:
  time_scale: 1.0  # of the feeder's cycle; under experiment=virtual_lab, ball_source=real keeps pace with it
  misfires: 0.0  # share of the launches that give no ball
  hand_every_s: null  # also throw a ball this often, unasked

fault:
  kind: null  # silence, error_word, stop_button, joint_limit or not_finite
  after_s: 5.0  # from when the pressures first rise; it then lasts
