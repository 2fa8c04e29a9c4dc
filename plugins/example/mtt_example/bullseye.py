"""`reward=bullseye`: a bell curve around the target."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

import mtt


@dataclass(frozen=True)
class Bullseye:
    radius_m: PositiveFloat

    def __call__(self, outcome: mtt.Outcome, goal: mtt.Goal) -> mtt.Floats:
        error = np.linalg.norm(outcome.landing - goal.target, axis=1)  # NaN for a miss
        return np.where(outcome.hit, np.exp(-((error / self.radius_m) ** 2)), -outcome.miss_distance)
