"""A rebound in which the rubber's friction trades the ball's speed along the racket for spin, and back."""

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt import Floats
from mtt_plugins.physics.flight import INERTIA, ROLLING_SHARE
from mtt_plugins.rebounds.normal import NormalRebound


class SpinRebound:
    def __init__(
        self,
        context: mtt.Context,
        restitution: mtt.Share,
        friction: NonNegativeFloat,
        slip_restitution: mtt.Share,
        randomise: mtt.Share,
    ) -> None:
        self._along_normal = NormalRebound(context, restitution, randomise)
        self._friction, self._radius = friction, context.scene.ball_radius
        self._gripping_share = (1.0 + slip_restitution) * ROLLING_SHARE

    def __call__(self, impact: mtt.Impact) -> tuple[Floats, Floats]:
        normal = impact.normal
        velocity, _ = self._along_normal(impact)
        push = np.abs(np.vecdot(velocity - impact.ball_velocity, normal))  # (M,) normal impulse per mass
        slip = impact.ball_velocity - impact.racket_velocity - self._radius * np.cross(impact.ball_spin, normal)
        slip -= np.vecdot(slip, normal)[:, None] * normal
        # The rubber grips if Coulomb friction can supply the impulse; otherwise the ball slides throughout.
        share = np.minimum(self._gripping_share, self._friction * push / (np.linalg.norm(slip, axis=1) + 1e-12))
        change = -share[:, None] * slip
        return velocity + change, impact.ball_spin - np.cross(normal, change) / (INERTIA * self._radius)
