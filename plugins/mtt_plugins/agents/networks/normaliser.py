"""Centre and scale observations by their running mean and variance."""

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.compiling import compiled

CLIP = 10.0  # standard deviations
LEAST_VARIANCE = 1e-6  # a value that never varied in training must not blow up when it does


class Normaliser:
    """Changes only in `update`, so it is frozen while strokes are played and in evaluation."""

    def __init__(self, size: int) -> None:
        self.load_state_dict({"count": 0, "mean": np.zeros(size), "variance": np.ones(size)})

    def __call__(self, observations: Floats) -> Floats:
        """Return new float32 (..., D) normalised observations."""
        rows = observations.reshape(-1, len(self.mean))
        return _normalised(rows, self.mean, self.std).reshape(observations.shape)

    def update(self, observations: Floats) -> None:
        """Merge (B, D) observations into the statistics, by Chan's formula."""
        added, total = len(observations), self._count + len(observations)
        mean, variance = _moments(observations)
        shift = mean - self._mean
        merged = (self._count * self._variance + added * variance + shift**2 * self._count * added / total) / total
        self.load_state_dict({"count": total, "mean": self._mean + shift * added / total, "variance": merged})

    def state_dict(self) -> mtt.State:
        return {"count": self._count, "mean": self._mean, "variance": self._variance}

    def load_state_dict(self, state: mtt.State) -> None:
        self._count, self._mean, self._variance = state["count"], state["mean"], state["variance"]
        self.mean: Floats = self._mean.astype(np.float32)
        self.std: Floats = np.sqrt(np.maximum(self._variance, LEAST_VARIANCE)).astype(np.float32)


@compiled
def _normalised(rows: Floats, mean: Floats, std: Floats) -> Floats:
    scaled, scale, clip = np.empty(rows.shape, dtype=np.float32), np.float32(1.0) / std, np.float32(CLIP)
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            value = (rows[row, column] - mean[column]) * scale[column]
            scaled[row, column] = -clip if value < -clip else clip if value > clip else value
    return scaled


@compiled
def _moments(rows: Floats) -> tuple[Floats, Floats]:
    sums, squares = np.zeros(rows.shape[1]), np.zeros(rows.shape[1])
    for row in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            value = np.float64(rows[row, column])
            sums[column] += value
            squares[column] += value * value
    mean = sums / len(rows)
    return mean, np.maximum(squares / len(rows) - mean * mean, 0.0)
