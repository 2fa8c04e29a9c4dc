"""`rebound=grippy`: a rubber that drags the ball along its face, and so gives it spin."""

import numpy as np

import mtt

INERTIA = 2 / 3  # of a hollow ball, in units of mass times radius squared


class GrippyRubber:
    def __init__(self, context: mtt.Context, restitution: mtt.Share, grip: mtt.Share) -> None:
        self._restitution, self._grip = restitution, grip
        self._radius = context.scene.ball_radius

    def __call__(self, impact: mtt.Impact) -> tuple[mtt.Floats, mtt.Floats]:
        lever = -self._radius * impact.normal  # from the ball's centre to the point of contact
        relative = impact.ball_velocity - impact.racket_velocity
        closing = np.vecdot(relative, impact.normal)[:, None] * impact.normal
        slip = relative - closing + np.cross(impact.ball_spin, lever)
        drag = -self._grip * slip * INERTIA / (1 + INERTIA)  # at full grip, the change that makes the ball roll
        velocity = impact.ball_velocity - (1 + self._restitution) * closing + drag
        return velocity, impact.ball_spin + np.cross(lever, drag) / (INERTIA * self._radius**2)
