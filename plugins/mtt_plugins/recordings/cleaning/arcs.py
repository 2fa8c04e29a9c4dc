"""Split a track into arcs of free flight, and say if they curve as a ball's do. Metres and seconds, z up.

Spin can lift or press a fast ball by twice its weight, so gravity alone is no test. The room left for spin grows with
speed, and the room for noise follows from each arc's own fit.
"""

import math
from typing import NamedTuple

import numpy as np

from mtt import Flags, Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.flight import GRAVITY

ARC_S = 0.25  # a parabola fits this much of a flight to within millimetres
FEWEST_SAMPLES = 5
LOWEST_WITHIN_S = 0.04  # a sample that is the lowest for this long on each side may be a bounce
REVERSAL_S = 0.015
HIDING_GAP_S = 0.06  # a bounce can hide in a longer dropout
LEAST_NOISE_M = 0.0015
DRAG = 0.12  # 1/m, good to half of itself
MOST_LIFT = 1.5  # m/s² for each m/s of speed; published measurements reach 1.2
USUAL_FALL_MPS2 = (3.2, 30.0)  # accepted at any speed. Less than tenfold, so that only one unit fits
CERTAIN_FALL_MPS2 = (6.0, 25.0)  # in the wider range, inches would pass for centimetres
SHORTEST_PATH_M = 0.15


class Arcs(NamedTuple):
    """A arcs, each fitted by a parabola."""

    start: Floats  # (A,) s
    end: Floats
    speed: Floats  # m/s
    fall: Floats  # m/s², downwards
    possible: Flags  # a ball may fall like this
    certain: Flags  # it also slows and swerves as a ball does
    smooth: Flags  # the parabola fits to within a tracker's noise
    surprise: Floats  # the negative logarithm of how likely its fall and slowing are for a ball, per (m/s²)²

    def mostly(self, flags: Flags) -> bool:
        """Say whether the flagged arcs last at least as long as the others."""
        return bool((self.end - self.start) @ (flags - 0.5) >= 0.0)

    def path_m(self, flags: Flags) -> float:
        return float(((self.end - self.start) * self.speed) @ flags)


def find_arcs(times: Floats, positions: Floats, slowest_mps: float) -> Arcs:
    """Fit the arcs of (N,) times and (N, 3) positions, leaving out those slower than `slowest_mps`."""
    rows = np.empty((len(times) // FEWEST_SAMPLES + 1, len(Arcs._fields)))
    count = _arcs(times, positions, slowest_mps, np.zeros(len(times), dtype=np.bool_), rows)
    start, end, speed, fall, possible, certain, smooth, surprise = rows[:count].T
    return Arcs(start, end, speed, fall, possible > 0.0, certain > 0.0, smooth > 0.0, surprise)


@compiled
def _arcs(times: Floats, positions: Floats, slowest: float, kinks: Flags, rows: Floats) -> int:
    """Fill a row for each arc, and return their number."""
    _mark_kinks(times, positions, kinks)
    count, first = 0, 0
    for end in range(1, len(times) + 1):
        if end < len(times) and not kinks[end] and not kinks[end - 1] and not _hides(times, end):
            continue
        # The outermost samples may lie just beyond a bounce that left no trace.
        trim = int(end - first >= FEWEST_SAMPLES + 2)
        samples = end - first - 2 * trim
        parts = min(int((times[end - 1] - times[first]) / ARC_S) + 1, samples // FEWEST_SAMPLES)
        for part in range(parts):
            low, high = first + trim + samples * part // parts, first + trim + samples * (part + 1) // parts
            if times[high - 1] > times[low]:
                _judge(times[low:high], positions[low:high], rows[count])
                count += int(rows[count, 2] >= slowest)
        first = end
    return count


@compiled
def _hides(times: Floats, row: int) -> bool:
    gap = times[row] - times[row - 1]
    return gap > HIDING_GAP_S and (row < 2 or gap > 2.5 * (times[row - 1] - times[row - 2]))


@compiled
def _mark_kinks(times: Floats, positions: Floats, kinks: Flags) -> None:
    """Mark the samples at which the ball may bounce, is sent back, or is falsely seen."""
    count = len(times)
    before, after = 0, 0
    for row in range(1, count - 1):
        while before + 1 < row and times[row] - times[before + 1] >= REVERSAL_S:
            before += 1
        while after < count - 1 and (after <= row or times[after] - times[row] < REVERSAL_S):
            after += 1
        onwards = 0.0
        for axis in range(3):
            here = positions[row, axis]
            onwards += (here - positions[before, axis]) * (positions[after, axis] - here)
        lowest = positions[row - 1, 2] > positions[row, 2]
        for step in (-1, 1):
            other = row + step
            while lowest and 0 <= other < count:
                lowest = positions[other, 2] >= positions[row, 2]
                if abs(times[other] - times[row]) > LOWEST_WITHIN_S or abs(other - row) > 200:
                    break
                other += step
        kinks[row] = lowest or onwards < 0.0


@compiled
def _judge(times: Floats, positions: Floats, out: Floats) -> None:
    """Fit one parabola, in polynomials that are orthogonal over the stamps, and fill in a row of `Arcs`."""
    count, middle = len(times), 0.0
    for time in times:
        middle += time / count
    second = third = fourth = 0.0
    for time in times:
        offset = time - middle
        second, third, fourth = second + offset**2, third + offset**3, fourth + offset**4
    bend = fourth - third**2 / second - second**2 / count
    fit = np.empty((3, 3))  # velocity, acceleration and the samples' scatter, by axis
    for axis in range(3):
        total = slope = curve = squares = 0.0
        for row in range(count):
            offset, value = times[row] - middle, positions[row, axis] - positions[0, axis]
            total, slope, squares = total + value, slope + offset * value, squares + value**2
            curve += (offset**2 - third / second * offset - second / count) * value
        left = squares - total**2 / count - slope**2 / second - curve**2 / bend
        fit[0, axis], fit[1, axis] = slope / second, 2 * curve / bend
        fit[2, axis] = math.sqrt(max(left, 0.0) / (count - 3))
    vx, vy, vz, fall = fit[0, 0], fit[0, 1], fit[0, 2], -fit[1, 2]
    level, scatter = math.hypot(vx, vy), max(fit[2, 0], fit[2, 1], fit[2, 2])
    speed, error = math.hypot(level, vz), 6.0 / math.sqrt(bend)  # three standard errors, for each metre of scatter
    room = 1.0 + error * max(fit[2, 2], LEAST_NOISE_M) + MOST_LIFT * level + DRAG * speed * abs(vz) / 2
    explained = abs(fall - DRAG * speed * vz - GRAVITY) <= room
    slowing = -(fit[1, 0] * vx + fit[1, 1] * vy + (GRAVITY - fall) * vz) / speed
    swerve = abs(fit[1, 0] * vy - fit[1, 1] * vx) / max(level, 1e-9)
    slack = 3.0 + error * max(scatter, LEAST_NOISE_M)
    like_a_ball = -slack <= slowing <= 2 * DRAG * speed**2 + slack and swerve <= MOST_LIFT * speed + slack
    out[0], out[1], out[2], out[3] = times[0], times[-1], speed, fall
    out[4] = explained or USUAL_FALL_MPS2[0] <= fall <= USUAL_FALL_MPS2[1]
    out[5] = like_a_ball and (explained or CERTAIN_FALL_MPS2[0] <= fall <= CERTAIN_FALL_MPS2[1])
    out[6] = scatter <= 0.012 + 0.002 * speed
    fall_spread = math.hypot(0.5 + MOST_LIFT * level / 3, error * fit[2, 2] / 3)
    slowing_spread = math.hypot(1.0 + DRAG * speed**2 / 4, error * scatter / 3)
    misses = (fall - DRAG * speed * vz - GRAVITY) / fall_spread, (slowing - DRAG * speed**2) / slowing_spread
    out[7] = (misses[0] ** 2 + misses[1] ** 2) / 2 + math.log(fall_spread * slowing_spread)
