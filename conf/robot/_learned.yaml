# The keys of an arm of any shape that is learned from its logs. mode=identify writes their values into fitted.yaml.
name: learned
networks: null  # the fitted.npz that mode=identify wrote; null: the arm stands still
path: null  # an MJCF file, of which only the geometry is used; without one, the arm can be validated but cannot play
site: racket  # in that file, the site at the blade's centre, whose z axis is the blade's normal
num_arms: ${oc.select:agent.default_arms,128}
default_gain: 0.3  # action.gain for a policy that is trained on this arm
start_deg: []  # one for each joint
start_spread_deg: 1.0  # standard deviation; one value, or one for each joint
start_pressures: []  # one for each muscle

noise:  # what makes one stroke differ from the next, in evaluation too; standard deviations
  amount: 1.0  # scales both
  command: []  # of each muscle; flutters within 0.02 s
  acceleration: []  # of each joint, rad/s^2; drifts within 0.1 s

randomise:  # for each training stroke
  spread: 0.06  # scale each muscle's commands by up to this share, up or down
  delay_s: 0.005  # add up to this much delay
  disturbance: 0.06  # standard deviation of an error on each command, which drifts within 0.3 s
