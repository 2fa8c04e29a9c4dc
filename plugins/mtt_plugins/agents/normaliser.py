"""Centre and scale observations by their running mean and variance."""

import numpy as np

import mtt
from mtt import Floats

CLIP = 10.0  # standard deviations
LEAST_VARIANCE = 1e-6  # a value that never varied in training must not blow up when it does


class Normaliser:
    """Changes only in `update`, so it is frozen while strokes are played and in evaluation."""

    def __init__(self, size: int) -> None:
        self.load_state_dict({"count": 0, "mean": np.zeros(size), "variance": np.ones(size)})

    def __call__(self, observations: Floats) -> Floats:
        """Return new float32 (..., D) normalised observations."""
        scaled = observations - self.mean
        scaled /= self.std
        return np.maximum(np.minimum(scaled, CLIP, out=scaled), -CLIP, out=scaled)

    def update(self, observations: Floats) -> None:
        """Merge (B, D) observations into the statistics, by Chan's formula."""
        added, total = len(observations), self._count + len(observations)
        weights = np.full(added, 1.0 / added, dtype=np.float32)  # a product is far faster than a mean over rows
        mean = weights @ observations
        variance = weights @ np.square(observations - mean)
        shift = mean - self._mean
        merged = (self._count * self._variance + added * variance + shift**2 * self._count * added / total) / total
        self.load_state_dict({"count": total, "mean": self._mean + shift * added / total, "variance": merged})

    def state_dict(self) -> mtt.State:
        return {"count": self._count, "mean": self._mean, "variance": self._variance}

    def load_state_dict(self, state: mtt.State) -> None:
        self._count, self._mean, self._variance = state["count"], state["mean"], state["variance"]
        self.mean: Floats = self._mean.astype(np.float32)
        self.std: Floats = np.sqrt(np.maximum(self._variance, LEAST_VARIANCE)).astype(np.float32)
