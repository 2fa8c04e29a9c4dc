"""The paper's rebound model: one coefficient along the racket's normal, and no spin."""

import numpy as np

import mtt
from mtt import Floats


class NormalRebound:
    gives_spin = False

    def __init__(self, context: mtt.Context, restitution: mtt.Share, randomise: mtt.Share) -> None:
        self.restitution = restitution
        self._spread = randomise if context.purpose == "train" else 0.0
        self._rng = context.rng

    def __call__(self, impact: mtt.Impact) -> tuple[Floats, Floats]:
        restitution: float | Floats = self.restitution
        if self._spread:
            restitution = np.minimum(restitution + self._spread * self._rng.uniform(-1, 1, len(impact.normal)), 1.0)
        # The racket far outweighs the ball, so it acts as a moving wall.
        closing_speed = np.vecdot(impact.racket_velocity - impact.ball_velocity, impact.normal)  # (M,)
        velocity = impact.ball_velocity + ((1.0 + restitution) * closing_speed)[:, None] * impact.normal
        return velocity, np.zeros(velocity.shape)
