"""Scatter: a smooth random path on top of each training stroke's angles, like a real stroke's about its model."""

import math

import numpy as np

from mtt import JOINTS, STEP_S, Floats, Indices, State
from mtt_plugins.compiling import compiled

# The residuals of the paper's arm keep their speed for about 0.05 s, and their size for about 0.5 s.
SPEED_S, OFFSET_S = 0.05, 0.5
SPEED_KEPT = math.exp(-STEP_S / SPEED_S)
# What an even draw adds to the speed, so that the offset's standard deviation tends to 1.
FRESH = math.sqrt(12.0 * (1.0 - SPEED_KEPT**2) * (SPEED_S + OFFSET_S) / (SPEED_S * OFFSET_S**2))
SIZE, DRIVE, OFFSET, SPEED = range(4)


class Scatter:
    """`paths`, (4, N, 4), holds each joint's size, driving speed, offset and the offset's speed, in rad and rad/s."""

    def __init__(self, degrees: float | list[float], num_arms: int, rng: np.random.Generator) -> None:
        self._usual, self._rng = np.radians(degrees), rng
        self.paths, self._active = np.zeros((4, num_arms, JOINTS)), bool(np.any(degrees))

    def reset(self, arms: Indices) -> None:
        if self._active:
            self.paths[:, arms] = 0.0
            # A factor with a mean square of 1: real strokes mostly differ little, and a few by far.
            self.paths[SIZE, arms] = self._usual * self._rng.lognormal(-0.5, math.sqrt(0.5), (len(arms), JOINTS))

    def step(self) -> None:
        if self._active:
            _advance(self.paths, self._rng.random(self.paths.shape[1:], dtype=np.float32))

    def views(self) -> State:
        return {"scatter": dict(zip(("size", "drive", "offset", "speed"), self.paths, strict=True))}


@compiled
def _advance(paths: Floats, draws: Floats) -> None:
    for arm in range(len(draws)):
        for joint in range(JOINTS):
            drive = SPEED_KEPT * paths[DRIVE, arm, joint] + FRESH * paths[SIZE, arm, joint] * (draws[arm, joint] - 0.5)
            speed = drive - paths[OFFSET, arm, joint] / OFFSET_S
            paths[DRIVE, arm, joint], paths[SPEED, arm, joint] = drive, speed
            paths[OFFSET, arm, joint] += STEP_S * speed
