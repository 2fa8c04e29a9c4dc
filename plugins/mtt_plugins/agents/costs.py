"""Costs that steer a learner. The config's `costs` gives their weights."""

from dataclasses import dataclass

import numpy as np

import mtt
from mtt import Floats

MARGIN = 0.25  # of the range of pressures


@dataclass(frozen=True)
class Uncertainty:
    """Up to `weight` for a step outside the data that the arm's model was fitted to, where the model may be wrong."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats | None:
        return None if step.uncertainty is None else self.weight * step.uncertainty


@dataclass(frozen=True)
class Fault:
    """On a fitted arm, up to `weight` of the score of a hit that is no return, so that the policy leaves a margin."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats | None:
        outcome = step.outcome
        if outcome is None or step.uncertainty is None:
            return None
        faults = outcome.arms[outcome.hit & ~outcome.returned & ~np.isnan(outcome.landing[:, 0])]
        cost = np.zeros(len(step.scores))
        cost[faults] = self._of(step.scores[faults])
        return cost

    def _of(self, scores: Floats) -> Floats:
        return np.clip(scores, 0.0, self.weight)  # any more, and missing the ball would pay


class FaultShare(Fault):
    """As `Fault`, but `weight` is a share of the score. That suits scores which grow many times over in training."""

    def _of(self, scores: Floats) -> Floats:
        return self.weight * np.maximum(scores, 0.0)


@dataclass(frozen=True)
class Sideways:
    """On a fitted arm, `weight` for each metre that a return lands beside its target.

    There, the length of a return scatters so much that the distance to the target hardly tells of a bias to one side.
    """

    weight: float

    def __call__(self, step: mtt.Step) -> Floats | None:
        outcome = step.outcome
        if outcome is None or step.uncertainty is None:
            return None
        arms, cost = outcome.arms[outcome.returned], np.zeros(len(step.scores))
        cost[arms] = self.weight * np.abs(outcome.landing[outcome.returned, 0] - step.targets[arms, 0])
        return cost


@dataclass(frozen=True)
class ActionChange:
    """`weight` times the summed squared change of the desired pressures."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats:
        change = step.arm.desired - step.desired_before
        return self.weight * np.vecdot(change, change)


@dataclass(frozen=True)
class Saturation:
    """Up to `weight` for each desired pressure near an end of its range, where it can correct in one direction only."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats:
        depth = step.arm.desired - np.minimum(np.maximum(step.arm.desired, MARGIN), 1.0 - MARGIN)
        return self.weight / MARGIN**2 * np.vecdot(depth, depth)


@dataclass(frozen=True)
class ExcessSpeed:
    """On a fitted arm, a ball faster than `weight` m/s loses its score in proportion, so that no wilder swing pays."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats | None:
        outcome = step.outcome
        if outcome is None or step.uncertainty is None:
            return None
        fast = outcome.hit & (outcome.ball_speed > self.weight)
        arms, cost = outcome.arms[fast], np.zeros(len(step.scores))
        cost[arms] = np.maximum(step.scores[arms], 0.0) * (1.0 - self.weight / outcome.ball_speed[fast])
        return cost
