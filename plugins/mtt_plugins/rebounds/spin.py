"""`rebound=spin`: rubber that grips the ball, and is less lively the harder it is struck."""

from pydantic import NonNegativeFloat

import mtt
from mtt import Floats
from mtt_plugins.physics.rubber import Rubber, rebound
from mtt_plugins.physics.settings import Restitution, line_of


class SpinRebound:
    def __init__(
        self,
        context: mtt.Context,
        restitution: Restitution,
        friction: NonNegativeFloat,
        slip_restitution: Restitution,
        randomise: mtt.Share,
        twist_kept: mtt.Share = 1.0,
    ) -> None:
        self.rubber = Rubber(line_of(restitution), line_of(slip_restitution), friction, twist_kept)
        self._spread = randomise if context.purpose == "train" else 0.0
        self._radius, self._rng = context.scene.ball_radius, context.rng

    def __call__(self, impact: mtt.Impact) -> tuple[Floats, Floats]:
        livelier = self._spread * self._rng.uniform(-1, 1, len(impact.normal)) if self._spread else 0.0
        return rebound(impact, self.rubber, self._radius, livelier)
