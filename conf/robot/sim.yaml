# A simulated muscle arm, fitted to the two strokes that the paper plots. Pressures are shares of their range.
name: sim
num_arms: ${oc.select:agent.default_arms,256}
start_deg: [0, -35, -4, 0]
start_spread_deg: 1.0  # standard deviation
start_pressure: 0.5

joints:  # one value for each joint; torques in N m, angles in rad unless named
  agonist_gain: [7.17, 2.65, 1.79, 1.30]
  antagonist_gain: [7.37, 3.53, 1.81, 1.38]
  bias: [-0.22, -3.14, -0.65, -0.24]
  stiffness: [0.95, 3.85, 1.10, 0.96]
  pressure_stiffness: [7.84, 2.19, 0.74, 0.50]  # co-contraction: times the sum of both pressures
  damping: [0.33, 1.21, 0.026, 0.09]
  friction: [2.35, 1.76, 0.57, 0.91]
  rotor_inertia: [0.008, 0.011, 0.003, 0.012]  # kg m^2
  stretch_deg: [70, 75, 95, 60]  # beyond these a muscle stiffens; the joint limits lie 20 degrees further

arm:
  valve_frequency: 56.6  # rad/s
  valve_damping: 0.64
  fill_rate: 5.1  # ranges per second, at most
  vent_rate: 16.5
  delay_s: 0.0  # before a command reaches the valves
  elbow_mass: 0.25  # kg
  racket_mass: 0.19
  stretch_stiffness: 300.0  # N m/rad^2
  friction_speed: 0.03  # rad/s; friction fades below it

randomise:  # for each training stroke
  spread: 0.0  # scale every parameter by up to this share, up or down
  delay_s: 0.0  # add up to this much delay
