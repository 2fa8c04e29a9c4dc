# robot=sim plus corrections that mode=identify learns from an arm's logs. All at zero, it moves like robot=sim.
defaults:
  - sim

name: sim_residual
# A real arm starts with the pressures that hold its posture: this much added to each agonist, taken from its antagonist.
start_imbalance: [0.0, 0.0, 0.0, 0.0]
start_imbalance_spread: [0.0, 0.0, 0.0, 0.0]  # standard deviation

# q and v are a joint's angle and speed, s the sum of its two pressures minus 1, and d their difference.
residual:
  joints:  # torques in N m, as factors of these terms
    drive_curve: [0.0, 0.0, 0.0, 0.0]  # d s
    drive_by_angle: [0.0, 0.0, 0.0, 0.0]  # d q
    drive_by_angle_squared: [0.0, 0.0, 0.0, 0.0]  # d q^2
    angle_squared: [0.0, 0.0, 0.0, 0.0]  # q^2
    angle_cubed: [0.0, 0.0, 0.0, 0.0]  # q^3
    neighbour_drive: [0.0, 0.0, 0.0, 0.0]  # d of the other joint: 2 and 3 pair up, and so do 1 and 4
    neighbour_angle: [0.0, 0.0, 0.0, 0.0]  # q of the other joint
    hysteresis: [0.0, 0.0, 0.0, 0.0]  # -(s + 1) z, where z, within ±1, remembers the direction of travel
    hysteresis_sharpness: [0.0, 0.0, 0.0, 0.0]  # z turns round over 0.1 rad, divided by exp of this
    damping_by_pressure: [0.0, 0.0, 0.0, 0.0]  # damping added: s
    damping_by_drive: [0.0, 0.0, 0.0, 0.0]  # d
    friction_by_pressure: [0.0, 0.0, 0.0, 0.0]  # dry friction added: s
    friction_by_drive: [0.0, 0.0, 0.0, 0.0]  # d
    friction_by_stretch: [0.0, 0.0, 0.0, 0.0]  # d q
    friction_by_angle: [0.0, 0.0, 0.0, 0.0]  # q
    breakaway: [0.0, 0.0, 0.0, 0.0]  # share by which friction is higher at rest
  muscles:  # each joint's agonist, then its antagonist
    frequency: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # shares added to the arm's valve frequency,
    damping: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # its valve damping,
    fill: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # its fill rate
    vent: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # and its vent rate
    volume: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # share by which pressure changes slower, per rad of shortening
    squeeze: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]  # pressure lost per rad of shortening
  arm:
    fill_by_pressure: 0.0  # share added to the fill rate, times the pressure minus 0.5
    vent_by_pressure: 0.0
    speed_lag: 0.0  # 0: reported speeds are those at the step's end; 1: the means over the step
