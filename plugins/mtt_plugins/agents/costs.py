"""Costs that steer a learner. The config's `costs` gives their weights."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

import mtt
from mtt import Flags, Floats

MARGIN = 0.25  # of the range of pressures


@dataclass(frozen=True)
class Uncertainty:
    """Up to `weight` for a step outside the data that the arm's model was fitted to, where the model may be wrong."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats | None:
        return None if step.uncertainty is None else self.weight * step.uncertainty


@dataclass(frozen=True)
class _OfOutcomes(ABC):
    """A cost of the strokes that end. It guards against a model's errors, so it applies on a fitted arm only."""

    weight: float

    def __call__(self, step: mtt.Step) -> Floats | None:
        if step.outcome is None or step.uncertainty is None:
            return None
        arms, cost = step.outcome.arms, np.zeros(len(step.scores))
        cost[arms] = self.of(step.outcome, np.maximum(step.scores[arms], 0.0), step.targets[arms])
        return cost

    @abstractmethod
    def of(self, outcome: mtt.Outcome, earned: Floats, targets: Floats) -> Floats:
        """Return the (M,) costs, given the strokes' scores where those are positive, and their (M, 2) targets."""


class Fault(_OfOutcomes):
    """Up to `weight` of the score of a hit that is no return, so that the policy leaves a margin."""

    def of(self, outcome: mtt.Outcome, earned: Floats, targets: Floats) -> Floats:
        return np.where(_faults(outcome), np.minimum(earned, self.weight), 0.0)  # any more, and a miss would pay


class FaultShare(_OfOutcomes):
    """As `Fault`, but `weight` is a share of the score. That suits scores which grow many times over in training."""

    def of(self, outcome: mtt.Outcome, earned: Floats, targets: Floats) -> Floats:
        return np.where(_faults(outcome), self.weight * earned, 0.0)


def _faults(outcome: mtt.Outcome) -> Flags:
    return outcome.hit & ~outcome.returned & ~np.isnan(outcome.landing[:, 0])


class Sideways(_OfOutcomes):
    """`weight` for each metre that a return lands beside its target.

    The length of a return scatters so much that the distance to the target hardly tells of a bias to one side.
    """

    def of(self, outcome: mtt.Outcome, earned: Floats, targets: Floats) -> Floats:
        return np.where(outcome.returned, self.weight * np.abs(outcome.landing[:, 0] - targets[:, 0]), 0.0)


class ExcessSpeed(_OfOutcomes):
    """A ball faster than `weight` m/s loses its score in proportion, so that no wilder swing pays."""

    def of(self, outcome: mtt.Outcome, earned: Floats, targets: Floats) -> Floats:
        return earned * (1.0 - self.weight / np.fmax(outcome.ball_speed, self.weight))  # a miss has a speed of NaN


class _OffCentre(ABC):
    """A cost of how far from the blade's centre the ball passed, in the strokes that end and were not cut off."""

    def __init__(self, context: mtt.Context, weight: float) -> None:
        scene, self._weight = context.scene, weight
        self._least = scene.ball_radius
        self._span = scene.racket_radius + scene.ball_radius  # beyond a near miss, the reward leads the way

    def __call__(self, step: mtt.Step) -> Floats | None:
        if step.outcome is None:
            return None
        arms, cost = step.outcome.arms, np.zeros(len(step.scores))
        off_centre = np.fmin(np.maximum(step.outcome.miss_distance - self._least, 0.0), self._span)
        cost[arms] = self._weight * self.of(off_centre, step.outcome, step.scores[arms])
        return cost * ~step.truncated

    @abstractmethod
    def of(self, off_centre: Floats, outcome: mtt.Outcome, scores: Floats) -> Floats:
        """Return the (M,) costs at a weight of 1, given the strokes' distances in m and their scores."""


class Rim(_OffCentre):
    """`weight` for each metre that a ball passes from the blade's centre, up to a near miss.

    The rim sends a ball anywhere, so its landing point does not tell which way the stroke was wrong.
    """

    def of(self, off_centre: Floats, outcome: mtt.Outcome, scores: Floats) -> Floats:
        return off_centre


class SweetSpot(_OffCentre):
    """A bonus: a return earns up to `weight` times its score on top, the nearer it is struck to the blade's centre.

    A score is the same all over the face, so without this a policy meets the far throws just inside the rim, and loses
    them on an arm that moves a little differently. Only returns earn it, or a policy might settle for blocking.
    """

    def of(self, off_centre: Floats, outcome: mtt.Outcome, scores: Floats) -> Floats:
        return np.where(outcome.returned, np.maximum(scores, 0.0), 0.0) * (off_centre / self._span - 1.0)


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
