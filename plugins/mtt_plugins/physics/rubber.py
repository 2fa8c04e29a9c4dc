"""A ball's rebound from rubber, whose friction trades the ball's speed along the racket for spin, and back."""

from typing import NamedTuple

import numpy as np

from mtt import Floats, Impact
from mtt_plugins.physics.flight import FASTEST_MEASURED_MPS, INERTIA, ROLLING_SHARE


class Rubber(NamedTuple):
    restitution: tuple[float, float]  # share of the closing speed that is kept: at rest, and its drop per m/s
    slip_restitution: tuple[float, float]  # share of the contact point's slip that is reversed, likewise
    friction: float  # Coulomb coefficient
    twist_kept: float  # share of the spin about the normal


def rebound(impact: Impact, rubber: Rubber, radius: float, livelier: float | Floats = 0.0) -> tuple[Floats, Floats]:
    """Return the (M, 3) velocities, m/s, and spins, rad/s, of balls of `radius` m; `livelier` adds restitution."""
    normal, spin = impact.normal, impact.ball_spin
    # The racket far outweighs the ball, so it acts as a moving wall.
    relative = impact.ball_velocity - impact.racket_velocity
    closing = -np.vecdot(relative, normal)  # (M,)
    push = (1.0 + _share(rubber.restitution, closing, livelier)) * closing  # the normal impulse per mass
    slip = relative + closing[:, None] * normal - radius * _cross(spin, normal)
    slip_speed = np.sqrt(np.vecdot(slip, slip))
    # The rubber grips if Coulomb friction can supply the impulse; otherwise the ball slides throughout.
    gripping = (1.0 + _share(rubber.slip_restitution, slip_speed)) * ROLLING_SHARE
    change = -np.minimum(gripping, rubber.friction * np.abs(push) / (slip_speed + 1e-12))[:, None] * slip
    untwist = (1.0 - rubber.twist_kept) * np.vecdot(spin, normal)
    return (
        impact.ball_velocity + push[:, None] * normal + change,
        spin - _cross(normal, change) / (INERTIA * radius) - untwist[:, None] * normal,
    )


def _share(line: tuple[float, float], speed: Floats, more: float | Floats = 0.0) -> Floats:
    return (line[0] + more - line[1] * np.minimum(np.abs(speed), FASTEST_MEASURED_MPS)).clip(0.0, 1.0)


def _cross(a: Floats, b: Floats) -> Floats:
    """As np.cross, which takes several times as long for a few rows."""
    after, before = [1, 2, 0], [2, 0, 1]
    return a.take(after, 1) * b.take(before, 1) - a.take(before, 1) * b.take(after, 1)
