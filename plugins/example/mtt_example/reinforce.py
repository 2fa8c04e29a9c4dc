"""`agent=reinforce`: a linear Gaussian policy, trained by REINFORCE with a mean baseline.

A learner meets only observations, actions and rewards, so this one knows nothing of table tennis.
"""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

import mtt


class Reinforce(mtt.Agent):
    def __init__(
        self, context: mtt.Context, std: PositiveFloat, step_size: PositiveFloat, strokes_per_update: PositiveInt
    ) -> None:
        self._rng, self._std, self._step_size, self._batch = context.rng, std, step_size, strokes_per_update
        self._weights = np.zeros((context.observation_size + 1, context.num_muscles))  # the last row is the bias
        # For each arm, the gradient of the log-probability of its stroke so far, up to a constant factor.
        self._traces = np.zeros((context.num_arms, *self._weights.shape))
        self._finished: list[mtt.Floats] = []
        self._scores: list[float] = []

    def act(self, observation: mtt.Floats, explore: bool) -> mtt.Floats:
        mean = _features(observation) @ self._weights
        return mean + self._std * self._rng.standard_normal(mean.shape) if explore else mean

    def record(self, transition: mtt.Transition) -> None:
        features = _features(transition.observation)
        self._traces += features[:, :, None] * (transition.action - features @ self._weights)[:, None, :]
        ended = transition.terminated | transition.truncated
        self._finished.extend(self._traces[transition.terminated])
        self._scores.extend(transition.reward[transition.terminated].tolist())
        self._traces[ended] = 0.0

    def ready(self) -> bool:
        return len(self._scores) >= self._batch

    def learn(self, progress: float) -> dict[str, float]:
        if not self._scores:
            return {}
        gradient = np.tensordot(np.array(self._scores) - np.mean(self._scores), np.array(self._finished), axes=1)
        self._finished, self._scores = [], []
        norm = float(np.linalg.norm(gradient))
        self._weights += self._step_size * (1 - progress) * gradient / max(norm, 1e-12)
        return {"gradient_norm": norm}

    def state_dict(self) -> mtt.State:
        return {"weights": self._weights, "traces": self._traces, "finished": self._finished, "scores": self._scores}

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        self._finished, self._scores = state["finished"], state["scores"]
        if state["traces"].shape == self._traces.shape:  # with another number of arms, new strokes begin
            self._traces = state["traces"]

    def load_policy(self, state: mtt.State) -> None:
        self._weights = state["weights"]


def _features(observation: mtt.Floats) -> mtt.Floats:
    """Squash each value to within ±1, so that one step size suits them all, and append a 1."""
    return np.hstack([np.tanh(observation), np.ones((len(observation), 1))])
