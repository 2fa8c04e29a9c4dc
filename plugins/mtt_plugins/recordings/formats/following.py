"""Follow points that have no names from frame to frame, as a list of markers or a point cloud gives them.

Points are first linked into smooth pieces. Only then are pieces joined at bounces and strokes, since in a single frame
a bounce cannot be told from another point that shows up near a hidden ball.
"""

import itertools

import numpy as np

from mtt import Floats, Indices

FASTEST_MPS = 45.0
NOISE_M = 0.02
JITTER = 0.5  # of a frame: how far stamps may be off
MOST_ACCELERATION_MPS2 = 30.0  # of gravity and the air together
HIDDEN_S = 0.1  # a point that is not seen for longer is a new one; loading joins the flights of both
LEAST_SPEED_KEPT = 0.2  # by a ball that bounces or is struck
FARTHEST_M = 30.0  # points that are usually further from the origin are in millimetres


def follow(frames: Indices, times: Floats, positions: Floats) -> Indices:
    """Return a number for each detection, the same for those of one thing. They count from 0, in order of appearance.

    Args:
        frames: (N,) rising; detections of one frame are of different things.
        times: (N,) s.
        positions: (N, 3) in metres or millimetres.
    """
    if np.median(np.abs(positions).max(axis=1)) > FARTHEST_M:
        positions = positions / 1000
    starts = np.flatnonzero(np.r_[True, np.diff(frames) != 0])
    period = float(np.median(np.diff(times[starts]) / np.diff(frames[starts]))) if len(starts) > 1 else 0.0
    pieces, velocities = _smooth_pieces(starts, times, positions, period)
    return _joined(pieces, times, positions, velocities, period)


def _reach(velocities: Floats, since: Floats, period: float) -> Floats:
    """Return how far things may be from where their (M, 3) velocities lead in (M,) seconds, m."""
    return NOISE_M + JITTER * period * np.linalg.norm(velocities, axis=1) + MOST_ACCELERATION_MPS2 * since**2 / 2


def _smooth_pieces(starts: Indices, times: Floats, positions: Floats, period: float) -> tuple[Indices, Floats]:
    """Return each detection's piece, and its velocity since that piece's detection before. Frames begin at `starts`."""
    pieces, count = np.empty(len(times), dtype=np.int64), 0
    velocities, known = np.zeros_like(positions), np.zeros(len(times), dtype=np.bool_)
    last = np.empty(0, dtype=np.int64)  # the latest detection of each piece that may still go on
    for start, end in itertools.pairwise([*starts.tolist(), len(times)]):
        since = times[start] - times[last]
        alive = (since >= 0.0) & (since <= np.where(known[last], max(HIDDEN_S, 2.5 * period), 2.5 * period))
        last, since = last[alive], since[alive]
        reach = np.where(known[last], _reach(velocities[last], since, period), NOISE_M + FASTEST_MPS * since)
        expected = positions[last] + since[:, None] * velocities[last]
        continued, points = _nearest_first(np.linalg.norm(expected[:, None] - positions[start:end], axis=2), reach)
        before, now, steps = last[continued], start + points, since[continued, None]
        new = np.delete(np.arange(start, end), points)
        pieces[now], pieces[new], count = pieces[before], count + np.arange(len(new)), count + len(new)
        moved = positions[now] - positions[before]
        velocities[now] = np.divide(moved, steps, out=velocities[before], where=steps > 0.0)
        known[now] = known[before] | (steps[:, 0] > 0.0)
        last = np.r_[np.delete(last, continued), start:end]
    return pieces, velocities


def _joined(pieces: Indices, times: Floats, positions: Floats, velocities: Floats, period: float) -> Indices:
    """Give a piece the number of one that has just ended, if their paths meet."""
    order, sizes = np.argsort(pieces, kind="stable"), np.bincount(pieces)
    bounds, sure = np.r_[0, np.cumsum(sizes)], sizes >= 3  # any two points lie on a line
    ends = order[bounds[1:][sure] - 1]
    ends = ends[np.argsort(times[ends], kind="stable")]
    end_times, free, owners = times[ends], np.ones(len(ends), dtype=np.bool_), np.arange(len(sizes))
    for piece in np.flatnonzero(sure).tolist():
        first, second = order[bounds[piece] : bounds[piece] + 2]
        recent = np.arange(*np.searchsorted(end_times, times[first] - np.array([max(HIDDEN_S, 2.5 * period), 0.0])))
        recent = recent[free[recent]]
        before, gaps = velocities[ends[recent]], times[first] - end_times[recent]
        apart, closing = (
            positions[ends[recent]] + gaps[:, None] * before - positions[first],
            before - velocities[second],
        )
        back = (apart * closing).sum(axis=1) / np.maximum((closing**2).sum(axis=1), 1e-12)
        misses = np.linalg.norm(apart - back.clip(-period, gaps + period)[:, None] * closing, axis=1)
        goes_on = np.linalg.norm(velocities[second]) >= LEAST_SPEED_KEPT * np.linalg.norm(before, axis=1)
        if (meets := goes_on & (misses <= _reach(before, gaps, period))).any():
            best = recent[meets][misses[meets].argmin()]
            free[best], owners[piece] = False, owners[pieces[ends[best]]]
    return np.unique(owners, return_inverse=True)[1][pieces]


def _nearest_first(distances: Floats, reach: Floats) -> tuple[Indices, Indices]:
    """Pair rows with columns of (R, C) `distances`, none twice and none beyond its row's `reach`."""
    rows, columns = np.nonzero(distances <= reach[:, None])
    order = np.argsort(distances[rows, columns], kind="stable")
    pairs: dict[int, int] = {}
    taken = set()
    for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if row not in pairs and column not in taken:
            pairs[row] = column
            taken.add(column)
    return np.fromiter(pairs, np.int64), np.fromiter(pairs.values(), np.int64)
