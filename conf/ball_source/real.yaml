# Live balls from a tennicam stream. Read docs/guides/hardware.md first: this has never met the cameras or the launcher.
name: real

tracker:
  host: 127.0.0.1
  port: 7660
  # A detection p becomes Rz(c) Ry(b) Rx(a) p + translation - table_centre. mode=track needs none of the three.
  rotation: [0.0, 0.0, 0.0]  # a, b and c in rad, as in the TOML file of the lab's client
  translation: [0.0, 0.0, 0.0]  # m, as in that file
  table_centre: [0.0, 0.0, 0.0]  # m: the centre of the table top, in the frame that those two lead to
  latency_s: 0.0  # least time from a frame's exposure to its arrival; the ball is predicted this much further

thrower: aimy  # or hand
hand_wait_s: 120.0  # for each ball; the run then stops, and can be resumed

aimy:
  host: 127.0.0.1
  port: 5555
  phi: 0.5  # azimuth and elevation, from 0 to 1
  theta: 0.5
  wheels: [1200, 1200, 1200]  # top left, top right, bottom
  unit: rpm  # or activation, from 0 to 1
  spin_up_s: 2.0  # between setting the wheels and launching
  cycle_s: 2.7  # after a launch; the launcher switches its wheels off at 2.5 s
