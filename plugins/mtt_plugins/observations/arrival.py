"""`arrival`: the ball as it will reach the arm, by the flight model and with the spin that the tracker estimates.

Rubber turns spin into direction, so a rally needs both. `intercept` is cheaper, and enough for a launcher's throws.
"""

import math

import numpy as np

import mtt
from mtt import ArmState, Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.observations.intercept import NEAR_M, SLOWEST_MPS, TIME_SCALE_S
from mtt_plugins.physics.flight import GRAVITY, Physics, ball_physics, bounce, glide, over_table

LEAP_S, MOST_LEAPS = 0.15, 12  # such long midpoint steps still end within a centimetre
RUNAWAY_MPS = 200.0  # back in time, drag speeds a ball up without bound, and single precision would overflow
# Bounds on position, velocity and spin, which only tame the wild forecasts from a flight's first samples.
LOWEST = (-1.0, -3.0, -0.1, -3.0, -8.0, -4.0, -250.0, -250.0, -250.0)
HIGHEST = (1.0, 3.0, 1.0, 3.0, 0.0, 4.0, 250.0, 250.0, 250.0)


class Arrival:
    """Fourteen values, all zero while the ball moves away: exp(-time to the plane of contact / 0.25 s); there, the
    ball's x and z, velocity and spin, and its x and z less the racket's; and its present offset from the racket."""

    size = 14
    wants_spin = True

    def __init__(self, context: mtt.Context) -> None:
        self._physics, self._plane = ball_physics(context), context.scene.shoulder[1] + context.scene.contact_ahead

    def read(self, arm: ArmState, ball: Floats, target: Floats) -> Floats:
        return _forecast(ball, arm.racket_path, self._plane, self._physics)


@compiled
def _forecast(balls: Floats, racket_paths: Floats, plane: float, physics: Physics) -> Floats:
    values, state = np.zeros((len(balls), 14), dtype=np.float32), np.empty(9)
    for arm in range(len(balls)):
        if balls[arm, 4] > -SLOWEST_MPS:
            continue
        state[6], state[7], state[8] = physics.spin_x, physics.spin_y, physics.spin_z
        for column in range(balls.shape[1]):
            state[column] = balls[arm, column]
        time = _fly_to(plane, state, physics)
        for column in range(9):
            state[column] = min(max(state[column], LOWEST[column]), HIGHEST[column])
        values[arm, 0], values[arm, 1] = math.exp(-max(time, -0.1) / TIME_SCALE_S), state[0]
        for column in range(2, 9):
            values[arm, column] = state[column]
        values[arm, 9] = min(max(state[0] - racket_paths[arm, -1, 0], -NEAR_M), NEAR_M)
        values[arm, 10] = min(max(state[2] - racket_paths[arm, -1, 2], -NEAR_M), NEAR_M)
        for axis in range(3):
            farthest = 2 * NEAR_M if axis == 1 else NEAR_M  # the ball comes along y
            values[arm, 11 + axis] = min(max(balls[arm, axis] - racket_paths[arm, -1, axis], -NEAR_M), farthest)
    return values


@compiled
def _fly_to(plane: float, state: Floats, physics: Physics) -> float:
    """Advance a (9,) state in place until its y is `plane`, and return the time, s; negative if it has passed."""
    time = 0.0
    for _ in range(MOST_LEAPS):
        leap, landing = _next_leap(plane, state, physics)
        glide(state, leap, physics)
        time += leap
        if _is_done(state, leap, landing, physics):
            break
    return time


@compiled
def _next_leap(plane: float, state: Floats, physics: Physics) -> tuple[float, bool]:
    """Return how long to glide, s, and whether that ends on the table."""
    to_plane = (plane - state[1]) / min(state[4], -SLOWEST_MPS)
    height = max(state[2] - physics.ball_radius, 0.0)
    to_table = (state[5] + math.sqrt(state[5] ** 2 + 2.0 * GRAVITY * height)) / GRAVITY
    landing = to_table < min(to_plane, LEAP_S) and over_table(state[0], state[1] + to_table * state[4], physics)
    return to_table if landing else min(max(to_plane, -LEAP_S), LEAP_S), landing


@compiled
def _is_done(state: Floats, leap: float, landing: bool, physics: Physics) -> bool:
    """After a leap, bounce a landing ball. Any other is at the plane if its leap was short."""
    if landing:
        state[2], state[5] = physics.ball_radius, min(state[5], -0.1)
        bounce(state, physics)
        return False
    return abs(leap) < 0.02 or abs(state[3]) + abs(state[4]) + abs(state[5]) > RUNAWAY_MPS
