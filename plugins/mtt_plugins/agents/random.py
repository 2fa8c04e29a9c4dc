"""`agent=random`: Gaussian actions and no learning."""

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt import Floats

STEPS_PER_REPORT = 16_384


class RandomAgent(mtt.Agent):
    """It stays random in evaluation too: its mean action would only hold the arm still."""

    def __init__(self, context: mtt.Context, std: NonNegativeFloat) -> None:
        self._rng, self._std, self._muscles = context.rng, std, context.num_muscles
        self._steps = 0

    def act(self, observation: Floats, explore: bool) -> Floats:
        return self._std * self._rng.standard_normal((len(observation), self._muscles), dtype=np.float32)

    def record(self, transition: mtt.Transition) -> None:
        self._steps += len(transition.reward)

    def ready(self) -> bool:
        return self._steps >= STEPS_PER_REPORT

    def learn(self, progress: float) -> dict[str, float]:
        self._steps = 0
        return {}
