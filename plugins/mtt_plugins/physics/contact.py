"""Swept contact between a ball and a moving, turning racket: a sphere against a thin disc."""

import math
from typing import NamedTuple, TypeAlias

from mtt import Floats
from mtt_plugins.compiling import compiled, inlined

Vector: TypeAlias = tuple[float, float, float]

TOUCHING_M = 1e-5
CAREFUL_ADVANCES = 200  # only a ball that skims the racket needs more than a few
SKIMMING_SHARE = 0.005  # of the interval: the least advance after those, and while touching but parting


class Contact(NamedTuple):
    """What `find_contact` found. The two vectors mean nothing without a touch."""

    share: float  # of the duration at which the ball first touches the racket, or -1 if it does not
    distance: float  # m, the least between the centres of ball and racket until then
    racket_velocity: Vector  # m/s, of the point of contact
    normal: Vector  # from that point towards the ball's centre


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


@inlined
def find_contact(
    ball: Vector,
    ball_end: Vector,
    path: Floats,
    normals: Floats,
    row: int,
    duration: float,
    racket_radius: float,
    ball_radius: float,
) -> Contact:
    """Find where a ball that moves evenly from `ball` to `ball_end` in `duration`, s, first touches a racket.

    Args:
        path, normals: (N, K, 3) centres and unit normals at K even times over that duration. The racket is in `row`.
    """
    intervals = path.shape[1] - 1
    motion = scaled(1.0 / intervals, plus(ball_end, -1.0, ball))
    touch, least, velocity, normal = -1.0, math.inf, ball, ball
    for interval in range(intervals):
        racket, racket_end = vector(path, row, interval), vector(path, row, interval + 1)
        start, ball = plus(ball, -1.0, racket), plus(ball, 1.0, motion)
        end = plus(ball, -1.0, racket_end)
        distance = closest_approach(start, end)
        if distance <= racket_radius + ball_radius:
            facing, facing_end = vector(normals, row, interval), vector(normals, row, interval + 1)
            share, normal, swing = first_touch(start, end, facing, facing_end, racket_radius, ball_radius)
            if share >= 0.0:
                touch = (interval + share) / intervals
                least = min(least, closest_approach(start, plus(start, share, plus(end, -1.0, start))))
                velocity = scaled(intervals / duration, plus(plus(racket_end, -1.0, racket), 1.0, swing))
                break
        least = min(least, distance)
    return Contact(touch, least, velocity, normal)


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
