"""`reward=sparse`: the reward of the Hindsight States code, which tells a miss nothing about how near it was."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from mtt import Floats, Goal, Outcome


@dataclass(frozen=True)
class SparseReward:
    """0 for a miss, 1 for a hit, and 2 for a hit that lands within `radius_m` of the target."""

    radius_m: PositiveFloat

    def __call__(self, outcome: Outcome, goal: Goal) -> Floats:
        near = np.linalg.norm(outcome.landing - goal.target, axis=1) <= self.radius_m
        return np.where(outcome.hit, 1.0 + near, 0.0)
