"""The ball in the air: gravity, drag and the Magnus force, the table and the net, and where a struck ball comes down.

A ball's state is 9 numbers in the world frame: position (m), velocity (m/s) and spin (rad/s).
"""

import math
from typing import NamedTuple

import numpy as np

from mtt import Flags, Floats
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics.settings import GRAVITY as GRAVITY
from mtt_plugins.physics.settings import Physics as Physics
from mtt_plugins.physics.settings import ball_physics as ball_physics
from mtt_plugins.physics.settings import changed as changed
from mtt_plugins.physics.settings import constant_law as constant_law

FLIGHT_STEP_S = 0.005  # midpoint steps of this length land within a millimetre of the exact flight
LONGEST_FLIGHT_S = 10.0
INERTIA = 2 / 3  # of a thin shell, in units of mass times radius²
ROLLING_SHARE = INERTIA / (1 + INERTIA)  # friction that stops a slip changes the ball's velocity by this share of it
FASTEST_MEASURED_MPS = 20.0  # a restitution falls no further beyond this speed

NET_RESTITUTION = 0.05  # Sony AI's value
NET_TAUT_DEPTH = 0.6  # share of the ball's height below the net's top, from which on the cord gives way no more
NET_SLIDE_KEPT = 0.5  # of the spin, and of the speed along the net, by a taut net
NET_SPEED_KEPT = 0.1  # under the constant law, whose net stops every ball that touches it


class Touches(NamedTuple):
    """When, s after a step's start, and where, m, a ball last met the table and the net. A time is -1 for never."""

    bounce_s: float
    bounce_x: float
    bounce_y: float
    net_s: float
    net_x: float
    net_z: float


class Landing(NamedTuple):
    """Where M struck balls first come down to table height, on or off the table, or else where the net stops them."""

    position: Floats  # (M, 2) m
    returned: Flags  # (M,) on the opponent's half, directly or off the net
    top_speed: Floats  # (M,) m/s
    net_clearance: Floats  # (M,) m from the net's top up to the ball's underside; NaN if it never reaches the net


@compiled
def air_factors(speed: float, swirl: float, physics: Physics) -> tuple[float, float, float]:
    """Return drag, 1/m, and magnus in `magnus (spin x v) - drag |v| v`, and d magnus / d log |spin x v|.

    Args:
        speed: |v|, m/s.
        swirl: |spin x v|². Spin about the line of flight does nothing.
    """
    if physics.constant:
        return physics.drag_scale * physics.drag, physics.magnus, 0.0
    # The fourth powers of the spin ratio and of its knee, both times speed⁸.
    ratio, knee = (swirl * physics.ball_radius**2) ** 2, (physics.knee * speed * speed) ** 4
    spun, slow = ratio / (ratio + knee + 1e-300), physics.halving_speed / (physics.halving_speed + speed)
    bump = 4.0 * spun * (1.0 - spun)
    drag = physics.drag_fast + (physics.drag_slow - physics.drag_fast) * slow + physics.drag_bump * bump
    fall = slow * (physics.lift_spun - physics.lift_unspun)
    return physics.drag_scale * drag, slow * physics.lift_unspun + fall * spun, fall * bump


@compiled
def _acceleration(
    vx: float, vy: float, vz: float, wx: float, wy: float, wz: float, physics: Physics
) -> tuple[float, float, float]:
    speed = math.sqrt(vx * vx + vy * vy + vz * vz)
    x, y, z = wy * vz - wz * vy, wz * vx - wx * vz, wx * vy - wy * vx
    drag, magnus, _ = air_factors(speed, x * x + y * y + z * z, physics)
    drag *= speed
    return magnus * x - drag * vx, magnus * y - drag * vy, magnus * z - drag * vz - GRAVITY


@compiled
def glide(state: Floats, duration: float, physics: Physics) -> None:
    """Advance one (9,) state in place by a midpoint step through free air."""
    vx, vy, vz, wx, wy, wz = state[3], state[4], state[5], state[6], state[7], state[8]
    half = duration / 2
    ax, ay, az = _acceleration(vx, vy, vz, wx, wy, wz, physics)
    middle = (vx + half * ax, vy + half * ay, vz + half * az)
    acceleration = _acceleration(middle[0], middle[1], middle[2], wx, wy, wz, physics)
    for axis in range(3):
        state[axis] += duration * middle[axis]
        state[3 + axis] += duration * acceleration[axis]


@compiled
def over_table(x: float, y: float, physics: Physics) -> bool:
    return abs(x) <= physics.table_width / 2 and abs(y) <= physics.table_length / 2


@compiled
def table_restitution(falling: float, physics: Physics) -> float:
    """Return the share of its vertical speed, `falling` m/s, that a bounce keeps."""
    drop = physics.table_restitution_drop * min(falling, FASTEST_MEASURED_MPS)
    return min(max(physics.table_restitution - drop, 0.0), 1.0)


@compiled
def slip_stopped(state: Floats, physics: Physics) -> float:
    """Return the share of the contact point's slip by which a bounce changes the velocity of a (9,) state."""
    radius, falling = physics.ball_radius, max(-state[5], 0.0)
    slip = math.hypot(state[3] - radius * state[7], state[4] + radius * state[6])
    most = physics.table_friction * (1.0 + table_restitution(falling, physics)) * falling
    return min(ROLLING_SHARE, most / (slip + 1e-12))


@compiled
def bounce(state: Floats, physics: Physics) -> None:
    """Rebound one (9,) state from the table, in place. Friction acts on the contact point's slip until that stops."""
    radius, share = physics.ball_radius, slip_stopped(state, physics)
    state[5] *= -table_restitution(-state[5], physics)
    if not math.isnan(physics.table_speed_kept):
        state[3] *= physics.table_speed_kept
        state[4] *= physics.table_speed_kept
        return
    slip_x, slip_y = state[3] - radius * state[7], state[4] + radius * state[6]
    state[3] -= share * slip_x
    state[4] -= share * slip_y
    state[6] -= share * slip_y / (INERTIA * radius)
    state[7] += share * slip_x / (INERTIA * radius)


@compiled
def in_net(x: float, z: float, physics: Physics) -> bool:
    """Say whether a ball that crosses the net's plane with its centre at (x, z) touches the net."""
    return 0.0 < z < physics.net_height + physics.ball_radius and abs(x) < physics.net_width / 2 + physics.ball_radius


@compiled
def meet_net(state: Floats, height: float, physics: Physics) -> None:
    """Change the velocity and spin of one (9,) state as the net does to a ball whose centre comes at `height`, m.

    The net's top gives way. It lifts a ball that clips it, and stops one that meets it with two thirds or more.
    """
    if physics.constant:
        state[3] *= NET_SPEED_KEPT
        state[4] *= -NET_SPEED_KEPT
        state[6], state[7], state[8] = 0.0, 0.0, 0.0
        return
    depth = min((physics.net_height + physics.ball_radius - height) / (2 * physics.ball_radius), 1.0)
    up, taut = 1.0 - depth, min(depth / NET_TAUT_DEPTH, 1.0)
    back = -math.copysign(math.sqrt(1.0 - up * up), state[4])  # the net pushes along (0, back, up)
    push = taut * (1.0 + NET_RESTITUTION) * max(-state[4] * back - state[5] * up, 0.0)
    state[4] += push * back
    state[5] += push * up
    for index in (3, 6, 7, 8):
        state[index] *= 1.0 - taut * (1.0 - NET_SLIDE_KEPT)


@compiled
def _sweep(state: Floats, duration: float, physics: Physics, with_net: bool) -> Touches:
    steps = max(math.ceil(duration / (2 * FLIGHT_STEP_S) - 1e-6), 1)
    step, radius = duration / steps, physics.ball_radius
    bounce_s, bounce_x, bounce_y, net_s, net_x, net_z = -1.0, math.nan, math.nan, -1.0, math.nan, math.nan
    for index in range(steps):
        # Each pass flies the rest of the step, and goes back to the first thing met on the way. Neither is met twice.
        rest, may_net, may_bounce = step, with_net, True
        while True:
            x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
            glide(state, rest, physics)
            dx, dy, dz = state[0] - x, state[1] - y, state[2] - z
            across = down = 2.0  # shares of the rest
            if may_net and (y < 0.0) != (state[1] < 0.0) and in_net(x - y / dy * dx, z - y / dy * dz, physics):
                across = -y / dy
            if state[2] < radius and state[5] < 0.0 and z > -radius:  # an estimate may start a little below the top
                down = max(z - radius, 0.0) / max(-dz, 1e-12)
                down = down if may_bounce and over_table(x + down * dx, y + down * dy, physics) else 2.0
            if not may_bounce and state[2] < radius:  # it rolls
                state[2], state[5] = radius, 0.0
            share = min(across, down)
            if share > 1.0:
                break
            state[0], state[1], state[2], state[3], state[4], state[5] = x, y, z, vx, vy, vz
            glide(state, share * rest, physics)
            rest *= 1.0 - share
            if down <= across:
                bounce_s, bounce_x, bounce_y, may_bounce = (index + 1) * step - rest, state[0], state[1], False
                state[2], state[5] = radius, min(state[5], 0.0)
                bounce(state, physics)
            else:
                net_s, net_x, net_z, may_net = (index + 1) * step - rest, state[0], z + across * dz, False
                meet_net(state, net_z, physics)
                state[1] = math.copysign(1e-6, state[4])
    return Touches(bounce_s, bounce_x, bounce_y, net_s, net_x, net_z)


@inlined
def fly(state: Floats, duration: float, physics: Physics, with_net: bool) -> float:
    """Do what `advance` does, with or without the net. Return the time of the last table bounce, s, or -1."""
    return _sweep(state, duration, physics, bool(with_net)).bounce_s  # numba compiles anew for a literal


@inlined
def travel(state: Floats, duration: float, physics: Physics) -> Touches:
    """Do what `advance` does, and tell what the ball met."""
    return _sweep(state, duration, physics, bool(1))  # numba compiles anew for a literal


@inlined
def advance(state: Floats, duration: float, physics: Physics) -> None:
    """Advance one (9,) state in place by any duration, s. The table and the net are swept, so neither is missed."""
    fly(state, duration, physics, True)


def landings(states: Floats, physics: Physics) -> Landing:
    """Fly (M, 9) struck balls until they come down."""
    return Landing(*_landings(states, physics))


@compiled
def _landings(states: Floats, physics: Physics) -> tuple[Floats, Flags, Floats, Floats]:
    landing, returned = np.empty((len(states), 2)), np.empty(len(states), dtype=np.bool_)
    top_speed, clearance, state = np.empty(len(states)), np.empty(len(states)), np.empty(9)
    radius = physics.ball_radius
    # Training flies every struck ball, and a step of the measured law costs twice as much. It stays within 2 mm.
    step = FLIGHT_STEP_S if physics.constant else 2 * FLIGHT_STEP_S
    for row in range(len(states)):
        for column in range(9):
            state[column] = states[row, column]
        returned[row], clearance[row], fastest = False, math.nan, 0.0
        for _ in range(int(LONGEST_FLIGHT_S / step)):
            x, y, z = state[0], state[1], state[2]
            landing[row, 0], landing[row, 1] = x, y
            fastest = max(fastest, state[3] ** 2 + state[4] ** 2 + state[5] ** 2)
            if z < radius and (state[5] <= 0.0 or over_table(x, y, physics)):
                break  # struck below the table top and never rose above it
            glide(state, step, physics)
            dx, dy, dz = state[0] - x, state[1] - y, state[2] - z
            # Shares of this step at which the ball passes table height and the net's plane; 2 if it does not.
            down = (radius - z) / dz if z >= radius > state[2] else 2.0
            across = -y / dy if (y < 0.0) != (state[1] < 0.0) else 2.0
            if across <= min(down, 1.0):
                net_x, net_z = x + across * dx, z + across * dz
                if math.isnan(clearance[row]):
                    clearance[row] = net_z - radius - physics.net_height
                if in_net(net_x, max(net_z, radius), physics):
                    meet_net(state, net_z, physics)
                    if state[4] * dy <= 0.0:
                        landing[row, 0], landing[row, 1] = net_x, 0.0
                        break
                    state[0], state[1], state[2] = net_x, math.copysign(1e-6, dy), net_z
                    continue
            if down <= 1.0:
                landing[row, 0], landing[row, 1] = x + down * dx, y + down * dy
                returned[row] = landing[row, 1] > 0.0 and over_table(landing[row, 0], landing[row, 1], physics)
                break
        top_speed[row] = math.sqrt(fastest)
    return landing, returned, top_speed, clearance
