"""The ball in the air: gravity, drag and the Magnus force, and where a struck ball comes down.

A ball's state is 9 numbers in the world frame: position (m), velocity (m/s) and spin (rad/s).
"""

import math
from dataclasses import asdict, dataclass
from typing import Any, TypeAlias

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt import Flags, Floats
from mtt_plugins.compiling import compiled

GRAVITY = 9.81  # m/s²
FLIGHT_STEP_S = 0.005  # midpoint steps of this length land within a millimetre of the exact flight
LONGEST_FLIGHT_S = 10.0

Physics: TypeAlias = Any  # a numpy record, which kernels take cheaply: the `ball` config and the scene's sizes


@dataclass(frozen=True)
class BallSettings:
    drag: NonNegativeFloat
    magnus: NonNegativeFloat
    table_restitution: mtt.Share
    table_speed_kept: mtt.Share


def ball_physics(context: mtt.Context) -> Physics:
    values = asdict(mtt.configure(BallSettings, context.config["ball"], "ball"))
    for name in ("ball_radius", "table_length", "table_width", "net_height", "net_width"):
        values[name] = getattr(context.scene, name)
    return np.rec.array([tuple(values.values())], dtype=[(name, np.float64) for name in values])[0]


@compiled
def _acceleration(vx: float, vy: float, vz: float, state: Floats, physics: Physics) -> tuple[float, float, float]:
    drag = physics.drag * math.sqrt(vx * vx + vy * vy + vz * vz)
    wx, wy, wz = state[6], state[7], state[8]
    return (
        physics.magnus * (wy * vz - wz * vy) - drag * vx,
        physics.magnus * (wz * vx - wx * vz) - drag * vy,
        physics.magnus * (wx * vy - wy * vx) - drag * vz - GRAVITY,
    )


@compiled
def glide(state: Floats, duration: float, physics: Physics) -> None:
    """Advance one (9,) state in place by a midpoint step through free air."""
    vx, vy, vz = state[3], state[4], state[5]
    half = duration / 2
    ax, ay, az = _acceleration(vx, vy, vz, state, physics)
    middle = (vx + half * ax, vy + half * ay, vz + half * az)
    acceleration = _acceleration(middle[0], middle[1], middle[2], state, physics)
    for axis in range(3):
        state[axis] += duration * middle[axis]
        state[3 + axis] += duration * acceleration[axis]


@compiled
def _over_table(x: float, y: float, physics: Physics) -> bool:
    return abs(x) <= physics.table_width / 2 and abs(y) <= physics.table_length / 2


@compiled
def land(states: Floats, physics: Physics) -> tuple[Floats, Flags, Floats]:
    """Fly (M, 9) struck balls until they come down to table height, on or off the table, or meet the net.

    Returns:
        The landing points, (M, 2) m; whether each is a good return, (M,); and the top speeds, (M,) m/s.
    """
    landing = np.empty((len(states), 2))
    returned = np.zeros(len(states), dtype=np.bool_)
    top_speed = np.zeros(len(states))
    radius = physics.ball_radius
    for row in range(len(states)):
        state = states[row].copy()
        for _ in range(int(LONGEST_FLIGHT_S / FLIGHT_STEP_S)):
            x, y, z = state[0], state[1], state[2]
            landing[row, 0], landing[row, 1] = x, y
            top_speed[row] = max(top_speed[row], math.sqrt(state[3] ** 2 + state[4] ** 2 + state[5] ** 2))
            if z < radius and (state[5] <= 0.0 or _over_table(x, y, physics)):
                break  # struck below the table top and never rose above it
            glide(state, FLIGHT_STEP_S, physics)
            dx, dy, dz = state[0] - x, state[1] - y, state[2] - z
            # Shares of this step at which the ball passes table height and the net's plane; 2 if it does not.
            down = (radius - z) / dz if z >= radius > state[2] else 2.0
            across = -y / dy if (y < 0.0) != (state[1] < 0.0) else 2.0
            if across <= min(down, 1.0):
                net_x, net_z = x + across * dx, z + across * dz
                if net_z < physics.net_height + radius and abs(net_x) < physics.net_width / 2 + radius:
                    landing[row, 0], landing[row, 1] = net_x, 0.0
                    break
            if down <= 1.0:
                landing[row, 0], landing[row, 1] = x + down * dx, y + down * dy
                returned[row] = landing[row, 1] > 0.0 and _over_table(landing[row, 0], landing[row, 1], physics)
                break
    return landing, returned, top_speed
