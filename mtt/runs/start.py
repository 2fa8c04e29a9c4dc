"""How a run's strokes begin."""

import numpy as np

from mtt.config.saved import posture_of
from mtt.interfaces import Floats
from mtt.plugging.context import Context

PROBES = 256  # starts of a simulated robot, which may each differ


def start_of(context: Context) -> tuple[Floats | None, Floats | None]:
    """Return the robot's mean start posture, deg, and its desired pressures there. It moves no real arm.

    Either is None if neither the config nor a simulated reset tells.
    """
    robot, posture = context.build("robot"), posture_of(context.config)
    if robot.simulated and not robot.realtime:
        with robot:
            arms = np.arange(robot.num_arms)
            starts = [robot.reset(arms).copy() for _ in range(-(-PROBES // len(arms)))]
        posture = posture or np.degrees(np.mean([start.angles for start in starts], axis=(0, 1))).tolist()
        pressures = np.mean([start.desired for start in starts], axis=(0, 1))
    else:  # its controller finds the pressures that hold the posture, around this mean
        start = context.config["robot"].get("start")
        mean = start.get("pressure") if isinstance(start, dict) else None
        pressures = None if mean is None else np.full(robot.num_muscles, mean)
    return None if posture is None else np.array(posture, float), pressures
