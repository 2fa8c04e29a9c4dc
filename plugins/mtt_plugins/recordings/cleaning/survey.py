"""What raw detections show before their unit and frame are known: speed, direction and bounces."""

import math
from typing import NamedTuple

import numpy as np

from mtt import Floats, Track
from mtt_plugins.compiling import compiled

BASELINE_S = 0.08  # differences over this long are well above a tracker's noise
FALLING_MPS = 4.5  # as fast as a thrown ball usually meets the table
BOUNCE_MPS = 1.5  # the least change of vertical speed at a bounce


class Motion(NamedTuple):
    """The faster part of a track, which in a long log is the balls in flight. In the track's own units."""

    speed: float  # 0 if there are too few samples to tell
    velocity: Floats  # (3,) where that part begins


def motion(track: Track) -> Motion:
    if track.velocity is not None:
        return Motion(math.hypot(*track.velocity), track.velocity)
    rows = _differences(track.times, track.positions)
    if len(rows) < 3:
        return Motion(0.0, np.zeros(3))
    fast = rows[rows[:, 0] >= np.sort(rows[:, 0])[len(rows) * 98 // 100] / 3]
    speed = float(np.sort(fast[:, 0])[len(fast) // 2])
    return Motion(speed, np.sort(fast[:9, 1:], axis=0)[min(len(fast), 9) // 2])


@compiled
def _differences(times: Floats, positions: Floats) -> Floats:
    """Return rows of speed and velocity, each from three samples that are a baseline apart."""
    rows, count = np.empty((len(times), 4)), 0
    baseline = min(BASELINE_S, (times[-1] - times[0]) / 4)
    middle = last = 0
    for first in range(len(times)):
        while middle < len(times) and times[middle] < times[first] + baseline:
            middle += 1
        while middle < len(times) and last < len(times) and times[last] < times[middle] + baseline:
            last += 1
        if middle == len(times) or last == len(times) or baseline <= 0.0:
            break
        early, late = times[middle] - times[first], times[last] - times[middle]
        if max(early, late) > 3 * min(early, late):
            continue  # across a gap
        squares = (0.0, 0.0, 0.0)
        for axis in range(3):
            before = (positions[middle, axis] - positions[first, axis]) / early
            after = (positions[last, axis] - positions[middle, axis]) / late
            rows[count, 1 + axis] = before
            squares = squares[0] + before**2, squares[1] + after**2, squares[2] + ((before + after) / 2) ** 2
        rows[count, 0] = math.sqrt(min(squares[0], squares[1], squares[2]))  # one false detection cannot raise all
        count += 1
    return rows[:count]


@compiled
def bounces(times: Floats, positions: Floats) -> Floats:
    """Find the lowest sample at each sharp turn upwards, but for those at which a racket sends the ball back.

    Returns:
        (B, 6): its x, y, z, m; the incoming vx, vy, m/s; and how much lower the ball may have been unseen, m.
    """
    found, count, resume = np.empty((len(times), 6)), 0, -math.inf
    for low in range(2, len(times) - 2):
        height = positions[low, 2]
        if times[low] < resume or positions[low - 1, 2] < height or positions[low + 1, 2] < height:
            continue
        before, after, lowest = low - 2, low + 2, True
        while before > 0 and times[low] - times[before] < BASELINE_S / 2:
            before -= 1
        while after < len(times) - 1 and times[after] - times[low] < BASELINE_S / 2:
            after += 1
        for other in range(before, after + 1):
            lowest &= positions[other, 2] >= height
        early, late = times[low] - times[before], times[after] - times[low]
        if not lowest or min(early, late) <= 0.0 or max(early, late) > 3 * BASELINE_S:
            continue
        # A false detection below the path is also lowest, but its neighbours do not slope towards it.
        falls, rises = positions[before, 2] - positions[low - 1, 2], positions[after, 2] - positions[low + 1, 2]
        if falls > 0.0 and rises > 0.0 and falls / early + rises / late > BOUNCE_MPS / 2:
            found[count, 0], found[count, 1], found[count, 2] = positions[low, 0], positions[low, 1], height
            onwards = 0.0
            for axis in range(2):
                found[count, 3 + axis] = (positions[low - 1, axis] - positions[before, axis]) / early
                onwards += found[count, 3 + axis] * (positions[after, axis] - positions[low + 1, axis])
            unseen = max(times[low] - times[low - 1], times[low + 1] - times[low])
            found[count, 5] = max(FALLING_MPS, (positions[before, 2] - height) / early) * unseen / 2
            count, resume = count + (onwards >= 0.0), times[after]
    return found[:count]
