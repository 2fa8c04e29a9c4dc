"""Compiled playback of throws beside the racket's path, each stroke with its own variant of its throw.

A variant is a map under which a ball's flight stays one: a turn about the vertical and a shift along the table, both
exact; and separate stretches of height and of horizontal distance, with time stretched by the root of the height's,
which keep gravity and the bounce exact and change only the small drag and Magnus terms.
"""

import math

import numpy as np

from mtt import STEP_S, Flags, Floats, Indices, State
from mtt_plugins.compiling import compiled, inlined
from mtt_plugins.physics.contact import Vector, find_contact, plus, scaled
from mtt_plugins.physics.records import columns, restore

# Columns of the (N, 12) table of the strokes under way.
FIRST_ROW, LAST_ROW = 0, 1  # of the throw, in the table of all throws
ROW, ROWS_PER_STEP, DELAY_ROWS = 2, 3, 4  # the clock, in rows; fractions lie between two
COS, SIN, SHIFT_X, SHIFT_Y, HEIGHT, SHIFT_Z = 5, 6, 7, 8, 9, 10  # the map; COS and SIN hold the horizontal stretch
NEAREST = 11  # the least distance between ball and racket so far, m
STROKE_NAMES = (  # of those columns in a checkpoint
    *("first_row", "last_row", "row", "rows_per_step", "delay_rows"),
    *("cos", "sin", "shift_x", "shift_y", "height", "shift_z", "nearest"),
)
STROKE_COLUMNS = len(STROKE_NAMES)
# The first two releases saved the bare table, in this order, which never changes.
_RELEASED_ORDER = "first_row last_row row rows_per_step delay_rows cos sin shift_x shift_y height shift_z nearest"
# Columns of the table of all throws.
POSITION, VELOCITY, SPIN, SEEN_POSITION, SEEN_VELOCITY, SEEN_SPIN = 0, 3, 6, 9, 12, 15
# Entries of `sizes`, m.
BALL_RADIUS, RACKET_RADIUS, NET_HEIGHT, HALF_WIDTH, HALF_LENGTH, LOWEST_Y, LOWEST_Z = range(7)
# Columns of the (M, 7) changes that make a variant; all zero for the throw as recorded.
MOVE_X, MOVE_Y, TURN, LENGTHEN, HEIGHTEN, SKIP_S, DELAY_S = range(7)


def save_strokes(strokes: Floats) -> State:
    """Return the table of the strokes under way as an array for each column, by name."""
    return {name: column.copy() for name, column in columns(strokes, STROKE_NAMES).items()}


def load_strokes(saved: State | Floats) -> Floats:
    """Return the table, given what `save_strokes` or an earlier release saved."""
    named = saved if isinstance(saved, dict) else columns(saved, _RELEASED_ORDER.split())
    strokes = np.zeros((len(named["row"]), STROKE_COLUMNS))
    restore({"strokes": columns(strokes, STROKE_NAMES)}, {"strokes": named})
    return strokes


@inlined
def _turned(rows: Floats, column: int, row: float, strokes: Floats, arm: int) -> Vector:
    """Interpolate three columns at a fractional row, and apply the linear part of the stroke's map."""
    row = min(max(row, strokes[arm, FIRST_ROW]), strokes[arm, LAST_ROW])
    before = int(row)
    after, share = min(before + 1, int(strokes[arm, LAST_ROW])), row - before
    x = rows[before, column] + share * (rows[after, column] - rows[before, column])
    y = rows[before, column + 1] + share * (rows[after, column + 1] - rows[before, column + 1])
    z = rows[before, column + 2] + share * (rows[after, column + 2] - rows[before, column + 2])
    cos, sin = strokes[arm, COS], strokes[arm, SIN]
    return cos * x - sin * y, sin * x + cos * y, strokes[arm, HEIGHT] * z


@inlined
def _position(rows: Floats, column: int, row: float, strokes: Floats, arm: int) -> Vector:
    x, y, z = _turned(rows, column, row, strokes, arm)
    return x + strokes[arm, SHIFT_X], y + strokes[arm, SHIFT_Y], z + strokes[arm, SHIFT_Z]


@inlined
def _show(rows: Floats, strokes: Floats, arm: int, seen: Floats) -> None:
    row = strokes[arm, ROW] - strokes[arm, DELAY_ROWS]
    seen[arm, 0], seen[arm, 1], seen[arm, 2] = _position(rows, SEEN_POSITION, row, strokes, arm)
    velocity = scaled(strokes[arm, ROWS_PER_STEP], _turned(rows, SEEN_VELOCITY, row, strokes, arm))
    seen[arm, 3], seen[arm, 4], seen[arm, 5] = velocity
    if seen.shape[1] > 6:
        seen[arm, 6], seen[arm, 7], seen[arm, 8] = _turned(rows, SEEN_SPIN, row, strokes, arm)


@compiled
def true_states(rows: Floats, strokes: Floats) -> Floats:
    """Return each ball's present position, velocity and spin, (N, 9), with no noise or delay."""
    states = np.empty((len(strokes), 9))
    for arm in range(len(strokes)):
        row = strokes[arm, ROW]
        velocity = scaled(strokes[arm, ROWS_PER_STEP], _turned(rows, VELOCITY, row, strokes, arm))
        parts = _position(rows, POSITION, row, strokes, arm) + velocity + _turned(rows, SPIN, row, strokes, arm)
        for column, value in enumerate(parts):
            states[arm, column] = value
    return states


@compiled
def start_strokes(
    arms: Indices,
    throws: Indices,
    changes: Floats,
    rows: Floats,
    starts: Indices,
    pivots: Floats,
    sizes: Floats,
    strokes: Floats,
    seen: Floats,
) -> None:
    """Give each of `arms` a variant of its throw, and show it at its time 0.

    Args:
        arms, throws: (M,) who gets which throw.
        changes: (M, 7) see the columns above.
        rows, starts: all throws end to end, and the (T + 1,) rows at which they begin.
        pivots: (T, 2) m, each throw's last bounce on the table, about which it is turned and stretched.
        seen: (N, 6), or (N, 9) with their spin, receives the observed balls.
    """
    for index, arm in enumerate(arms):
        throw = throws[index]
        strokes[arm, FIRST_ROW], strokes[arm, LAST_ROW] = starts[throw], starts[throw + 1] - 1
        strokes[arm, DELAY_ROWS] = changes[index, DELAY_S] / STEP_S
        strokes[arm, NEAREST] = np.inf
        x, y = pivots[throw, 0], pivots[throw, 1]
        for amount in (1.0, 0.0):  # a variant that would miss the table or hit the net gives way to the original
            length, height = 1.0 + amount * changes[index, LENGTHEN], 1.0 + amount * changes[index, HEIGHTEN]
            cos, sin = (
                length * math.cos(amount * changes[index, TURN]),
                length * math.sin(amount * changes[index, TURN]),
            )
            new_x, new_y = x + amount * changes[index, MOVE_X], y + amount * changes[index, MOVE_Y]
            strokes[arm, COS], strokes[arm, SIN], strokes[arm, HEIGHT] = cos, sin, height
            strokes[arm, SHIFT_X], strokes[arm, SHIFT_Y] = new_x - (cos * x - sin * y), new_y - (sin * x + cos * y)
            strokes[arm, SHIFT_Z] = (1.0 - height) * sizes[BALL_RADIUS]
            strokes[arm, ROWS_PER_STEP] = 1.0 / math.sqrt(height)
            strokes[arm, ROW] = starts[throw] + changes[index, SKIP_S] / STEP_S
            on_table = abs(new_x) <= sizes[HALF_WIDTH] and abs(new_y) <= sizes[HALF_LENGTH]
            if on_table and _clears_net(rows, strokes, arm, sizes):
                break
        _show(rows, strokes, arm, seen)


@compiled
def _clears_net(rows: Floats, strokes: Floats, arm: int, sizes: Floats) -> bool:
    for row in range(int(strokes[arm, FIRST_ROW]), int(strokes[arm, LAST_ROW])):
        _, y, z = _position(rows, POSITION, float(row), strokes, arm)
        if y <= 0.0:
            return z > sizes[NET_HEIGHT] + sizes[BALL_RADIUS]
    return True


@compiled
def step_strokes(
    rows: Floats, strokes: Floats, path: Floats, normals: Floats, expired: Flags, sizes: Floats, seen: Floats
) -> tuple[Indices, Flags, Floats, Floats]:
    """Advance every stroke by one control step, against (N, K, 3) racket centres and normals.

    Returns:
        The M arms whose strokes ended; whether each hit; the (M,) least distances, m; and for the H hits among them,
        (5, H, 3): the ball's position, velocity and spin, the racket's velocity, and the normal, at contact.
    """
    count = len(strokes)
    ended, hit, nearest = np.empty(count, dtype=np.int64), np.zeros(count, dtype=np.bool_), np.empty(count)
    impacts = np.empty((5, count, 3))
    ends = hits = 0
    for arm in range(count):
        row, pace = strokes[arm, ROW], strokes[arm, ROWS_PER_STEP]
        ball = _position(rows, POSITION, row, strokes, arm)
        ball_end = _position(rows, POSITION, row + pace, strokes, arm)
        contact = find_contact(ball, ball_end, path, normals, arm, STEP_S, sizes[RACKET_RADIUS], sizes[BALL_RADIUS])
        strokes[arm, NEAREST] = min(strokes[arm, NEAREST], contact.distance)
        if contact.share >= 0.0:
            now, position = row + pace * contact.share, plus(ball, contact.share, plus(ball_end, -1.0, ball))
            velocity = scaled(pace, _turned(rows, VELOCITY, now, strokes, arm))
            spin = _turned(rows, SPIN, now, strokes, arm)
            for kind, values in enumerate((position, velocity, spin, contact.racket_velocity, contact.normal)):
                impacts[kind, hits, 0], impacts[kind, hits, 1], impacts[kind, hits, 2] = values
            hit[ends] = True
            hits += 1
        strokes[arm, ROW] = row + pace
        _show(rows, strokes, arm, seen)
        gone = ball_end[1] < sizes[LOWEST_Y] or ball_end[2] < sizes[LOWEST_Z] or row + pace >= strokes[arm, LAST_ROW]
        if hit[ends] or gone or expired[arm]:
            ended[ends], nearest[ends] = arm, strokes[arm, NEAREST]
            ends += 1
    return ended[:ends], hit[:ends], nearest[:ends], impacts[:, :hits].copy()
