"""Which throw each stroke gets."""

import numpy as np

import mtt
from mtt import Flags, Indices

FAILURE_MEMORY = 0.9  # a throw's failure rate looks back over about its last ten strokes


class ThrowSampler:
    """Training draws throws at random, and hard ones more often under a curriculum. Evaluation takes them in turn."""

    def __init__(self, count: int, curriculum: float, context: mtt.Context) -> None:
        self._rng, self._in_turn = context.rng, context.purpose != "train"
        self._curriculum = 0.0 if self._in_turn else curriculum
        self.failure_rates = np.ones(count)
        self._sampled = 0

    def rewind(self) -> None:
        self.failure_rates[:] = 1.0
        self._sampled = 0

    def sample(self, count: int) -> Indices:
        first, self._sampled = self._sampled, self._sampled + count
        if self._in_turn:
            return np.arange(first, self._sampled) % len(self.failure_rates)
        if not self._curriculum:
            return (self._rng.random(count) * len(self.failure_rates)).astype(np.int64)
        bounds = np.cumsum(1.0 + self._curriculum * self.failure_rates)
        return np.searchsorted(bounds, self._rng.random(count) * bounds[-1])

    def note(self, throws: Indices, succeeded: Flags) -> None:
        if self._curriculum:
            rates = self.failure_rates
            rates[throws] = FAILURE_MEMORY * rates[throws] + (1.0 - FAILURE_MEMORY) * ~succeeded
