"""`reward=precise`: a return reward that still tells good landings from very good ones."""

from dataclasses import dataclass

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from mtt import Floats, Goal, Outcome


@dataclass(frozen=True)
class PreciseReward:
    """For a hit, 1 / (1 + d / half_m), with d the distance from landing point to target. A miss scores as in the paper.

    Under the paper's reward, one miss costs as much as twenty landings that are 10 cm worse, and drowns them out.
    """

    half_m: PositiveFloat
    return_bonus: NonNegativeFloat = 0.0

    def __call__(self, outcome: Outcome, goal: Goal) -> Floats:
        error = outcome.landing - goal.target
        closeness = 1.0 / (1.0 + np.hypot(error[:, 0], error[:, 1]) / self.half_m)
        return np.where(outcome.hit, closeness + self.return_bonus * outcome.returned, -outcome.miss_distance)
