"""Swept contact between a ball and a moving, turning racket: a sphere against a thin disc."""

import math
from typing import TypeAlias

from mtt import Floats
from mtt_plugins.compiling import compiled, inlined

Vector: TypeAlias = tuple[float, float, float]

TOUCHING_M = 1e-5
CAREFUL_ADVANCES = 200  # only a ball that skims the racket needs more than a few
SKIMMING_SHARE = 0.005  # of the interval: the least advance after those, and while touching but parting


@inlined
def vector(rows: Floats, first: int, second: int) -> Vector:
    return rows[first, second, 0], rows[first, second, 1], rows[first, second, 2]


@compiled
def plus(a: Vector, scale: float, b: Vector) -> Vector:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def scaled(scale: float, a: Vector) -> Vector:
    return scale * a[0], scale * a[1], scale * a[2]


@compiled
def closest_approach(start: Vector, end: Vector) -> float:
    """Return the least length of a vector that changes evenly from `start` to `end`."""
    change = plus(end, -1.0, start)
    share = min(max(-dot(start, change) / max(dot(change, change), 1e-18), 0.0), 1.0)
    nearest = plus(start, share, change)
    return math.sqrt(dot(nearest, nearest))


@compiled
def first_touch(
    start: Vector, end: Vector, normal_start: Vector, normal_end: Vector, racket_radius: float, ball_radius: float
) -> tuple[float, Vector, Vector]:
    """Find where a ball first touches either face or the rim while the two approach.

    Args:
        start, end: the ball's centre relative to the racket's, m, at both ends of a short interval.
        normal_start, normal_end: the racket's unit normal at those times.

    Returns:
        The share of the interval at contact, or -1 for none; the unit vector from the point of contact to the ball's
        centre; and how far that point moves in the interval through the racket's turning alone, m.
    """
    motion, turn = plus(end, -1.0, start), plus(normal_end, -1.0, normal_start)
    # The gap cannot close faster than this, so advancing by gap / fastest never steps through the racket.
    fastest = math.sqrt(dot(motion, motion)) + 1.1 * racket_radius * math.sqrt(dot(turn, turn))
    share = 0.0
    for advance in range(CAREFUL_ADVANCES + int(1.0 / SKIMMING_SHARE) + 1):
        ball, normal = plus(start, share, motion), plus(normal_start, share, turn)
        normal = scaled(1.0 / math.sqrt(dot(normal, normal)), normal)
        in_plane = plus(ball, -dot(ball, normal), normal)
        nearest = scaled(min(1.0, racket_radius / math.sqrt(dot(in_plane, in_plane) + 1e-18)), in_plane)
        apart = plus(ball, -1.0, nearest)
        distance = math.sqrt(dot(apart, apart))
        gap = distance - ball_radius
        if gap < TOUCHING_M and distance > 0.0:
            away, swing = scaled(1.0 / distance, apart), scaled(-dot(nearest, turn), normal)
            if dot(plus(motion, -1.0, swing), away) < 0.0:
                return share, away, swing
        share += max(gap / fastest, SKIMMING_SHARE if gap < TOUCHING_M or advance >= CAREFUL_ADVANCES else 0.0)
        if not share <= 1.0:
            break
    return -1.0, start, start
