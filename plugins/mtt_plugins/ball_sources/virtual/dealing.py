"""Which throws a run uses, and which one each stroke gets."""

from collections.abc import Sequence

import numpy as np

import mtt
from mtt import Flags, Indices
from mtt_plugins.recordings.throw import Throw

FEWEST_TO_SPLIT = 5
FAILURE_MEMORY = 0.9  # a throw's failure rate looks back over about its last ten strokes


def select_throws(throws: Sequence[Throw], holdout: float, context: mtt.Context) -> tuple[list[Throw], bool]:
    """Return the throws for `context.purpose`, and whether evaluating on them is evaluating on unseen ones."""
    if context.purpose == "eval":
        return list(throws), False
    splits = holdout > 0 and len(throws) >= FEWEST_TO_SPLIT
    aside = min(max(round(holdout * len(throws)), 1), len(throws) - 1) if splits else 0
    # Not from context.rng: training and its evaluation must draw the same split.
    order = np.random.default_rng(context.seed).permutation(len(throws))
    if context.purpose == "holdout":
        if splits:
            mtt.log.info(f"Evaluation uses {aside} of the {len(throws)} throws, set aside by seed and not trained on.")
        else:
            cause = f"there are fewer than {FEWEST_TO_SPLIT}" if holdout > 0 else "ball_source.holdout is 0"
            mtt.log.warning(f"Could not set throws aside, as {cause}: evaluation uses the throws trained on.")
        return [throws[index] for index in sorted(order[:aside] if splits else order)], splits
    training = [throws[index] for index in sorted(order[aside:])]
    reachable = [throw for throw in training if throw.reachable]
    if not reachable:
        mtt.log.warning("No training throw comes within the arm's reach, so none can be hit. Check with mode=inspect.")
    return reachable or training, False


class Dealer:
    """Training draws throws at random, and hard ones more often under a curriculum. Evaluation deals them in turn."""

    def __init__(self, count: int, curriculum: float, context: mtt.Context) -> None:
        self._rng, self._in_turn = context.rng, context.purpose != "train"
        self._curriculum = 0.0 if self._in_turn else curriculum
        self.failure_rates = np.ones(count)
        self._dealt = 0

    def rewind(self) -> None:
        self.failure_rates[:] = 1.0
        self._dealt = 0

    def deal(self, count: int) -> Indices:
        first, self._dealt = self._dealt, self._dealt + count
        if self._in_turn:
            return np.arange(first, self._dealt) % len(self.failure_rates)
        if not self._curriculum:
            return (self._rng.random(count) * len(self.failure_rates)).astype(np.int64)
        bounds = np.cumsum(1.0 + self._curriculum * self.failure_rates)
        return np.searchsorted(bounds, self._rng.random(count) * bounds[-1])

    def note(self, throws: Indices, succeeded: Flags) -> None:
        if self._curriculum:
            rates = self.failure_rates
            rates[throws] = FAILURE_MEMORY * rates[throws] + (1.0 - FAILURE_MEMORY) * ~succeeded
