"""The ball in the air: gravity, drag and the Magnus force, the table and the net, and where a struck ball comes down.

A ball's state is 9 numbers in the world frame: position (m), velocity (m/s) and spin (rad/s).
"""

import math
from dataclasses import asdict, dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

import mtt
from mtt import Flags, Floats
from mtt_plugins.compiling import compiled, inlined

GRAVITY = 9.81  # m/s²
FLIGHT_STEP_S = 0.005  # midpoint steps of this length land within a millimetre of the exact flight
LONGEST_FLIGHT_S = 10.0
INERTIA = 2 / 3  # of a thin shell, in units of mass times radius²
ROLLING_SHARE = INERTIA / (1 + INERTIA)  # friction that stops a slip changes the ball's velocity by this share of it
NET_SPEED_KEPT = 0.1  # the net is slack: a ball drops from it

Physics: TypeAlias = Any  # a numpy record, which kernels take cheaply: the `ball` config and the scene's sizes


@dataclass(frozen=True)
class BallSettings:
    drag: Annotated[float, Field(ge=0.0, le=2.0)]
    magnus: Annotated[float, Field(ge=0.0, le=0.1)]
    table_restitution: mtt.Share
    table_friction: NonNegativeFloat
    table_speed_kept: mtt.Share | None
    spin: tuple[float, float, float]
    spin_spread: PositiveFloat


def ball_physics(context: mtt.Context) -> Physics:
    values = asdict(mtt.configure(BallSettings, context.config["ball"], "ball"))
    values["spin_x"], values["spin_y"], values["spin_z"] = values.pop("spin")
    if values["table_speed_kept"] is None:
        values["table_speed_kept"] = math.nan
    for name in ("ball_radius", "table_length", "table_width", "net_height", "net_width"):
        values[name] = getattr(context.scene, name)
    return np.rec.array([tuple(values.values())], dtype=[(name, np.float64) for name in values])[0]


def changed(physics: Physics, **values: float) -> Physics:
    """Return a copy of `physics` with other values."""
    copy = np.rec.array([physics.item()], dtype=physics.dtype)[0]
    for name, value in values.items():
        copy[name] = value
    return copy


@inlined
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
def over_table(x: float, y: float, physics: Physics) -> bool:
    return abs(x) <= physics.table_width / 2 and abs(y) <= physics.table_length / 2


@compiled
def bounce(state: Floats, physics: Physics) -> None:
    """Rebound one (9,) state from the table, in place. Friction acts on the contact point's slip until that stops."""
    radius, falling = physics.ball_radius, -state[5]
    state[5] = physics.table_restitution * falling
    if not math.isnan(physics.table_speed_kept):
        state[3] *= physics.table_speed_kept
        state[4] *= physics.table_speed_kept
        return
    slip_x, slip_y = state[3] - radius * state[7], state[4] + radius * state[6]
    most = physics.table_friction * (1.0 + physics.table_restitution) * falling
    share = min(ROLLING_SHARE, most / (math.hypot(slip_x, slip_y) + 1e-12))
    state[3] -= share * slip_x
    state[4] -= share * slip_y
    state[6] -= share * slip_y / (INERTIA * radius)
    state[7] += share * slip_x / (INERTIA * radius)


@compiled
def fly(state: Floats, duration: float, physics: Physics, with_net: bool) -> float:
    """Do what `advance` does, with or without the net. Return the time of the last table bounce, s, or -1."""
    steps = max(math.ceil(duration / (2 * FLIGHT_STEP_S) - 1e-6), 1)
    step, radius, bounced = duration / steps, physics.ball_radius, -1.0
    for index in range(steps):
        x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
        glide(state, step, physics)
        if with_net and (y < 0.0) != (state[1] < 0.0):
            share = y / (y - state[1])
            net_x, net_z = x + share * (state[0] - x), z + share * (state[2] - z)
            if 0.0 < net_z < physics.net_height + radius and abs(net_x) < physics.net_width / 2 + radius:
                state[1] = math.copysign(1e-6, y)
                state[3] *= NET_SPEED_KEPT
                state[4] *= -NET_SPEED_KEPT
                state[6:] = 0.0
        # An estimated state may already lie a little below the top.
        if state[2] < radius and state[5] < 0.0 and z > -radius:
            share = max(z - radius, 0.0) / max(z - state[2], 1e-12)
            if over_table(x + share * (state[0] - x), y + share * (state[1] - y), physics):
                if state[4] * vy >= 0.0:  # unless the net has just turned it, go back to the moment of contact
                    state[0], state[1], state[2], state[3], state[4], state[5] = x, y, z, vx, vy, vz
                    glide(state, share * step, physics)
                state[2], state[5] = radius, min(state[5], 0.0)
                bounce(state, physics)
                glide(state, (1.0 - share) * step, physics)
                if state[2] < radius:  # it rolls
                    state[2], state[5] = radius, 0.0
                bounced = (index + share) * step
    return bounced


@compiled
def advance(state: Floats, duration: float, physics: Physics) -> None:
    """Advance one (9,) state in place by any duration, s. The table and the net are swept, so neither is missed."""
    fly(state, duration, physics, True)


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
            if z < radius and (state[5] <= 0.0 or over_table(x, y, physics)):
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
                returned[row] = landing[row, 1] > 0.0 and over_table(landing[row, 0], landing[row, 1], physics)
                break
    return landing, returned, top_speed
