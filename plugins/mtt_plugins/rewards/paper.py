"""The paper's dense rewards. A miss always scores minus the least distance between ball and racket."""

from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from mtt import Floats, Goal, Outcome


class HitReward:
    """The hitting reward alone. A touch closes the distance, so it scores 0, above every miss."""

    needs_landing = False

    def __call__(self, outcome: Outcome, goal: Goal) -> Floats:
        return np.where(outcome.hit, 0.0, -outcome.miss_distance)


@dataclass(frozen=True)
class ReturnReward:
    """For a hit, max(1 - c d^exponent, floor), with d the distance from landing point to target.

    c stands outside the power, and is 1 over the distance from the racket's start to the target.
    """

    exponent: PositiveFloat
    floor: float

    def __call__(self, outcome: Outcome, goal: Goal) -> Floats:
        return np.where(outcome.hit, np.maximum(self._of_hit(outcome, goal), self.floor), -outcome.miss_distance)

    def _of_hit(self, outcome: Outcome, goal: Goal) -> Floats:
        error, across = outcome.landing - goal.target, goal.racket_start[:, :2] - goal.target
        start_to_target = np.sqrt(np.vecdot(across, across) + goal.racket_start[:, 2] ** 2)  # the target is at z = 0
        return 1.0 - np.hypot(error[:, 0], error[:, 1]) ** self.exponent / start_to_target


class SmashReward(ReturnReward):
    """The return reward times the ball's top speed in m/s; the floor applies to the product."""

    def _of_hit(self, outcome: Outcome, goal: Goal) -> Floats:
        return super()._of_hit(outcome, goal) * outcome.ball_speed
