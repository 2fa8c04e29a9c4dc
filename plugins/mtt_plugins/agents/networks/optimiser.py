"""Adam and Muon, with a limit on the gradient's norm. Tests hold both against torch's.

torch's own take longer to import than a short run lasts, and their Python wrapping costs many times the arithmetic.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import mtt
from mtt import Flags, Floats, Indices
from mtt_plugins.agents.networks.mlp import Mlp, Parameters
from mtt_plugins.agents.networks.plan import ALL_ROWS, Plan, buffer, run
from mtt_plugins.compiling import compiled

FIRST_DECAY, SECOND_DECAY = 0.9, 0.999
SMALLEST_MOMENT = 1e-30  # a dead unit's moments would otherwise decay into subnormal numbers, which are slow
# Muon (Jordan et al., 2024) brings a matrix's singular values near 1, by mapping each x to ax + bx^3 + cx^5 five times.
NEWTON_SCHULZ, NEWTON_SCHULZ_STEPS = (3.4445, -4.7750, 2.0315), 5
ADAM_RMS = 0.2  # of Adam's usual step; Muon's is scaled to it, so that one rate serves both (arXiv 2502.16982)


class Optimising(NamedTuple):
    """An `Optimiser` as kernels take it. The first six have an entry for each weight."""

    weights: Floats
    gradient: Floats
    moments: Floats  # (2, weights)
    direction: Floats
    rate_factors: Floats
    by_muon: Flags
    orthogonalise: Any  # a plan's table, which works on `direction`
    steps: Indices  # (1,)
    epsilon: float


class Optimiser:
    """Adam over parts of these sizes.

    Attributes:
        parts: The memory for each part's weights and gradient, for networks to be built on.
    """

    def __init__(self, counts: Sequence[int], epsilon: float, rate_factors: Sequence[float] | None = None) -> None:
        starts = [0, *itertools.accumulate(16 * math.ceil(count / 16) for count in counts)]  # on cache lines
        self._places = [slice(start, start + count) for start, count in zip(starts, counts, strict=False)]
        whole, self._muon = Parameters.zeros(starts[-1]), Plan()
        self.parts = [Parameters(whole.weights[place], whole.gradient[place]) for place in self._places]
        moments, (direction, factors) = np.zeros((2, 2, starts[-1]), dtype=np.float32)
        for place, factor in zip(self._places, rate_factors or [1.0] * len(counts), strict=True):
            factors[place] = factor
        by_muon, steps = np.zeros(starts[-1], dtype=np.bool_), np.zeros(1, dtype=np.int64)
        self._state = Optimising(*whole, moments, direction, factors, by_muon, None, steps, epsilon)

    def use_muon(self, part: int, network: Mlp) -> None:
        """Before the first step, hand the hidden layers' weights of the network on that part over to Muon."""
        flags, directions = (network.split(a[self._places[part]]) for a in (self._state.by_muon, self._state.direction))
        for (by_muon, _), (direction, _) in zip(flags[:-1], directions, strict=False):
            by_muon[...] = True
            _plan_orthogonalising(self._muon, direction if len(direction) >= direction.shape[1] else direction.T)

    @property
    def optimising(self) -> Optimising:
        return self._state._replace(orthogonalise=self._muon.table)

    def step(self, rate: float, max_norm: float = math.inf) -> None:
        """Move the weights against their gradient, after limiting its norm."""
        require_finite(step(self.optimising, rate, max_norm))

    def state_dict(self) -> mtt.State:
        moments = [self._state.moments[:, place].copy().view(mtt.AsTensor) for place in self._places]
        return {"steps": int(self._state.steps[0]), "moments": moments}

    def load_state_dict(self, state: mtt.State) -> None:
        self._state.steps[0] = state["steps"]
        for place, saved in zip(self._places, state["moments"], strict=True):
            self._state.moments[:, place] = saved


def require_finite(stepped: bool) -> None:
    if not stepped:
        raise mtt.MttError(
            "The learner's gradient is not finite, so the update was not made. "
            "Lower agent.learning_rate or agent.reward_scale."
        )


def _plan_orthogonalising(plan: Plan, tall: Floats) -> None:
    """With Y = c^(1/4) X, a Newton-Schulz step is only products: Y ((Y'Y + h)^2 + a - h^2), h = b / 2c^(1/2)."""
    (a, b, c), (rows, columns) = NEWTON_SCHULZ, tall.shape
    half, identity = b / (2 * math.sqrt(c)), np.eye(columns, dtype=np.float32)
    current, following, shifted, factor = (buffer(height, columns) for height in (rows, rows, columns, columns))
    inner, outer = half * identity, (a - half**2) * identity
    plan.copy(tall, current)
    plan.rescale(current, c**0.25)
    for _ in range(NEWTON_SCHULZ_STEPS):
        plan.product(current.T, current, shifted, start=inner)
        plan.product(shifted, shifted, factor, start=outer)
        plan.product(current, factor, following)
        current, following = following, current
    plan.copy(current, tall, ADAM_RMS * math.sqrt(rows) / c**0.25)


@compiled
def step(state: Optimising, rate: float, max_norm: float) -> bool:
    """Make one step and return True, or return False if the gradient is not finite."""
    weights, gradient, direction, by_muon = state.weights, state.gradient, state.direction, state.by_muon
    first, second, rate_factors = state.moments[0], state.moments[1], state.rate_factors
    squares = 0.0
    for index in range(len(weights)):
        squares += gradient[index] * gradient[index]
    if not squares < math.inf:
        return False
    state.steps[0] += 1
    allowed = max_norm / (math.sqrt(squares) + 1e-6)
    scale, steps = np.float32(allowed if allowed < 1.0 else 1.0), float(state.steps[0])
    # The moments start at zero; these two factors undo that bias.
    first_share, second_root = 1.0 - FIRST_DECAY**steps, math.sqrt(1.0 - SECOND_DECAY**steps)
    unbias, epsilon = np.float32(second_root / first_share), np.float32(state.epsilon * second_root)
    for index in range(len(weights)):
        value = scale * gradient[index]
        mean = first[index] + np.float32(1.0 - FIRST_DECAY) * (value - first[index])
        square = second[index] + np.float32(1.0 - SECOND_DECAY) * (value * value - second[index])
        first[index] = mean if abs(mean) > np.float32(SMALLEST_MOMENT) else np.float32(0.0)
        second[index] = square if square > np.float32(SMALLEST_MOMENT) else np.float32(0.0)
        nesterov, adam = value + np.float32(FIRST_DECAY) * (mean - value), unbias * mean / (math.sqrt(square) + epsilon)
        direction[index] = nesterov if by_muon[index] else adam
    run(state.orthogonalise, ALL_ROWS)
    for index in range(len(weights)):
        weights[index] -= np.float32(rate) * rate_factors[index] * direction[index]
    return True
