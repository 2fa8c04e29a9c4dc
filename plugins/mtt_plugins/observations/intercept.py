"""`intercept`: when and where the ball will reach the arm, from its present state alone.

A network can work this out from the ball's state, but slowly: a centimetre or ten milliseconds at contact is a tiny
share of the range that the raw values span. The forecast is rough and closed-form; the policy learns its bias.
"""

import math

import numpy as np

import mtt
from mtt import ArmState, Floats
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics.flight import GRAVITY, Physics, air_factors, ball_physics, table_restitution

SPEED_KEPT = 0.77  # by a bounce, horizontally, for the paper's launcher
SLOWEST_MPS, LONGEST_S = 0.5, 0.7  # keep the forecast finite for a ball that hardly approaches
TIME_SCALE_S = 0.25  # about one swing
NEAR_M = 0.25  # offsets from the racket are clipped to this, so that normalisation keeps their detail


class Intercept:
    """Ten values: tanh(time to the plane / 0.25 s); there, the ball's x and z, its vy and vz, and its x and z less
    the racket's present ones; and the ball's present offset from the racket."""

    size = 10

    def __init__(self, context: mtt.Context) -> None:
        self._physics, self._shoulder = ball_physics(context), np.array(context.scene.shoulder)
        self._plane = context.scene.shoulder[1] + context.scene.contact_ahead

    def read(self, arm: ArmState, ball: Floats, target: Floats) -> Floats:
        return _forecast(ball, arm.racket_path, self._shoulder, self._plane, self._physics)


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def _forecast(balls: Floats, racket_paths: Floats, shoulder: Floats, plane: float, physics: Physics) -> Floats:
    values = np.empty((len(balls), 10), dtype=np.float32)
    for arm in range(len(balls)):
        x, y, z, vx, vy, vz = balls[arm, 0], balls[arm, 1], balls[arm, 2], balls[arm, 3], balls[arm, 4], balls[arm, 5]
        vy, time = min(vy, -SLOWEST_MPS), 0.0
        landing_speed = math.sqrt(max(vz * vz + 2.0 * GRAVITY * (z - physics.ball_radius), 0.0))
        fall = max((vz + landing_speed) / GRAVITY, 0.0)
        # Drag, to first order: the mean speed until the bounce is this share of the present one.
        speed = math.sqrt(vx * vx + vy * vy + vz * vz)
        mean = 1.0 / (1.0 + 0.5 * air_factors(speed, 0.0, physics)[0] * fall * speed)
        if y + mean * vy * fall > -physics.table_length / 2:
            x, y, z, time = x + mean * vx * fall, y + mean * vy * fall, physics.ball_radius, fall
            vx, vy = SPEED_KEPT * mean**2 * vx, SPEED_KEPT * mean**2 * vy
            vz = table_restitution(mean * landing_speed, physics) * mean * landing_speed
        rest = _clip((plane - y) / vy, -LONGEST_S, LONGEST_S)
        x, z, vz = x + vx * rest, z + (vz - 0.5 * GRAVITY * rest) * rest, vz - GRAVITY * rest

        # The bounds only tame the wild forecasts from a throw's first, noisy samples.
        values[arm, 0] = math.tanh((time + rest) / TIME_SCALE_S)
        values[arm, 1] = _clip(x, shoulder[0] - 1.0, shoulder[0] + 1.0)
        values[arm, 2] = _clip(z, shoulder[2] - 0.4, shoulder[2] + 0.4)
        values[arm, 3], values[arm, 4] = max(vy, -8.0), _clip(vz, -3.0, 3.0)
        values[arm, 5] = _clip(x - racket_paths[arm, -1, 0], -NEAR_M, NEAR_M)
        values[arm, 6] = _clip(z - racket_paths[arm, -1, 2], -NEAR_M, NEAR_M)
        for axis in range(3):
            farthest = 2 * NEAR_M if axis == 1 else NEAR_M  # the ball comes along y
            values[arm, 7 + axis] = _clip(balls[arm, axis] - racket_paths[arm, -1, axis], -NEAR_M, farthest)
    return values
