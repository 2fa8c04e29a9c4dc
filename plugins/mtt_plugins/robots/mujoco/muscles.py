"""McKibben muscles and their valves, for the MuJoCo arm. The force law is Chou and Hannaford's."""

import math

import numpy as np

from mtt import Floats
from mtt_plugins.compiling import compiled

LOWEST_BAR, RANGE_BAR, SUPPLY_BAR = 0.3, 2.7, 5.0  # above the atmosphere
PASCAL_PER_BAR = 1e5
BRAID_ANGLE = math.radians(25.0)  # at rest
BRAID_PULL, BRAID_PUSH = 3 / math.tan(BRAID_ANGLE) ** 2, 1 / math.sin(BRAID_ANGLE) ** 2
NEUTRAL_CONTRACTION = 0.15
SLACK_CONTRACTION = 0.2  # the rubber pulls only when the muscle is longer than this
LOCKED_BRAID = 2.5e7  # N/m², times the squared stretch beyond taut
STRIBECK_SPEED = 0.15  # rad/s over which the breakaway friction fades

PRESSURE, OPENING, BRAID_FRICTION = range(3)  # rows of one arm's (3, 8) muscle state: bar, and two shares in ±1


@compiled
def pull(
    state: Floats,
    command: Floats,
    shortened: Floats,
    shortening: Floats,
    joint_speeds: Floats,
    muscles: np.ndarray,
    joints: np.ndarray,
    seconds: float,
    forces: Floats,
    friction: Floats,
) -> None:
    """Advance one arm's valves and muscles in place.

    Args:
        state: (3, 8), with the rows listed above.
        command: (8,) the desired pressures that reach the valves now, as shares of the range.
        shortened, shortening: (8,) each tendon's travel since the upright posture, m, and its speed, m/s.
        joint_speeds: (4,) rad/s.
        muscles, joints: see `Individual`.
        seconds: the time step.
        forces, friction: receive the (8,) tensions, N, and the (4,) joints' dry friction, N·m.
    """
    for index in range(len(joints)):
        friction[index] = joints[index].friction
    for index in range(len(muscles)):
        muscle, speed = muscles[index], shortening[index]
        pressure, opening, braid = state[PRESSURE, index], state[OPENING, index], state[BRAID_FRICTION, index]
        contraction = NEUTRAL_CONTRACTION + (shortened[index] - muscle.neutral) / muscle.length
        length = 1.0 - contraction
        volume = max(length * (BRAID_PUSH - BRAID_PULL / 3 * length**2), 0.5)  # as a share of that at rest
        swelling = BRAID_PULL * length**2 - BRAID_PUSH  # its growth with contraction, and so the force per pressure

        wanted = muscle.valve_gain * (command[index] - (pressure - LOWEST_BAR) / RANGE_BAR)
        opening += (min(max(wanted, -1.0), 1.0) - opening) * seconds / muscle.spool_s
        if opening > 0.0:
            flow = muscle.fill * math.sqrt(max(SUPPLY_BAR - pressure, 0.0))
        else:
            flow = muscle.vent * math.sqrt(pressure)
        expansion = (pressure + 1.0) * swelling * speed / muscle.length
        pressure = max(pressure + seconds * (opening * flow - expansion) / volume, 0.0)

        # Dahl's model: the friction between the braid's threads remembers the last direction of travel.
        braid += (math.copysign(1.0, speed) - braid) * -math.expm1(-abs(speed) * seconds / muscle.hysteresis_travel)
        active = PASCAL_PER_BAR * pressure * muscle.area * max(swelling, 0.0)
        active *= 1.0 - muscle.hysteresis * braid - muscle.viscosity * speed
        passive = muscle.rubber * max(SLACK_CONTRACTION - contraction, 0.0) - muscle.drag * speed
        passive += LOCKED_BRAID * max(muscle.taut - shortened[index], 0.0) ** 2
        forces[index] = max(active + passive, 0.0)  # a tendon cannot push
        friction[index // 2] += joints[index // 2].load_friction * muscle.pulley * forces[index]
        state[PRESSURE, index], state[OPENING, index], state[BRAID_FRICTION, index] = pressure, opening, braid
    for index in range(len(joints)):
        friction[index] *= 1.0 + joints[index].breakaway * math.exp(-((joint_speeds[index] / STRIBECK_SPEED) ** 2))
