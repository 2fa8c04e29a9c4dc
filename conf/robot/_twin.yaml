# The keys of a twin, with the values that a fit starts from. It has those of sim.yaml, and these.
defaults:
  - sim

name: twin
num_arms: ${oc.select:agent.default_arms,512}
default_gain: 0.3  # action.gain for a policy that is trained on this arm
# A real arm may start with the pressures that hold its posture: this much added to each agonist, taken from its antagonist.
start_imbalance: [0.0, 0.0, 0.0, 0.0]
start_imbalance_spread: [0.0, 0.0, 0.0, 0.0]  # standard deviation
corrections: null  # the networks: a file that mode=identify wrote, the name of those that mtt ships, or null for none

joints:  # s is the sum of a joint's two pressures, less 1
  stretch_centre_deg: [0.0, 0.0, 0.0, 0.0]  # stretch_deg counts from here; a hard stop lies 15 degrees beyond that
  stretch_share: [0.5, 0.5, 0.5, 0.5]  # of arm.stretch_stiffness
  load_friction: [0.2, 0.2, 0.2, 0.2]  # share added to the friction, times s
  neighbour_friction: [0.0, 0.0, 0.0, 0.0]  # the same, times the neighbour's s: joints 1 and 2 pair up, and 3 and 4
  breakaway: [0.1, 0.1, 0.1, 0.1]  # share by which friction is higher at rest
  hysteresis: [0.1, 0.1, 0.1, 0.1]  # N m against the last direction of travel
  hose_share: [0.8, 0.8, 0.8, 0.8]  # of the way to the measured pressure that a muscle's own goes in a step

muscles:  # each joint's agonist, then its antagonist
  frequency: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]  # factors on arm.valve_frequency,
  damping: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]  # arm.valve_damping,
  fill: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]  # arm.fill_rate
  vent: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]  # and arm.vent_rate
  supply: [1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5]  # the pressure at which filling would end
  sharing: [0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01]  # s: the supply sags by this times the rate at which all fill
  squeeze: [0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1]  # pressure lost per rad of shortening
  command_gain: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]  # a valve that has drifted scales its command about 0.5,
  command_offset: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # and adds this; only adapting to a changed arm fits these

noise:  # what makes one stroke differ from the next, in evaluation too; standard deviations
  amount: 1.0  # scales both
  command: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # flutters within 0.02 s
  torque: [0.0, 0.0, 0.0, 0.0]  # N m; drifts within 0.5 s

randomise:
  spread: 0.12
  delay_s: 0.01
  disturbance: 0.0  # standard deviation of an error on each command, which drifts within 0.3 s
  scatter_deg: [1.0, 1.0, 2.5, 1.7]  # standard deviation of a smooth path that is added to the angles; one value, or one for each joint
  looseness: [0.55, 0.3, 0.5, 0.9]  # a stroke may lack up to this share of each joint's friction
