"""Find a point's events in a tracker's detections, so that the umpire can judge a real ball."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import mtt
from mtt import Flags, Floats
from mtt_plugins.physics.flight import GRAVITY
from mtt_plugins.tasks.game.events import Event

WINDOW_S = 0.05  # of flight on either side of an event; two events closer than this are taken for one
FEWEST_SAMPLES = 4
LEAST_JUMP_MPS = 1.2  # a smaller change of velocity cannot be told from noise and air
CONTACT_M = 0.04  # how near the table or the net a jump must be to be theirs
FLOOR_M = -0.6  # a jump further below the table top is a bounce on the floor
TOSS_SLOPE = 1.0  # a first flight that is steeper than this, behind an end line, is a toss
STRAY_M = 0.05  # a detection this far from its neighbours' flight is not of the ball
LONGEST_GAP_S = 0.1  # detections further apart are no neighbours
SHORTEST_POINT_S = 0.2
SHORTEST_PATH_M = 0.1


def on_a_flight(times: Floats, positions: Floats) -> Flags:
    """Flag the (T,) detections that follow a free fall together with their neighbours. The others are strays."""
    if len(times) < FEWEST_SAMPLES:
        return np.zeros(len(times), dtype=np.bool_)
    middles, places, velocities = _local_flights(times, positions, FEWEST_SAMPLES)
    offsets = sliding_window_view(times, FEWEST_SAMPLES) - middles[:, None]
    fitted = places[:, None] + offsets[..., None] * velocities[:, None] - _fall(offsets**2 / 2)
    misses = np.linalg.norm(sliding_window_view(positions, FEWEST_SAMPLES, axis=0).swapaxes(1, 2) - fitted, axis=2)
    fits = (misses.max(axis=1) < STRAY_M) & (np.diff(offsets).max(axis=1) <= LONGEST_GAP_S)
    return np.convolve(fits, np.ones(FEWEST_SAMPLES)) > 0.0


def may_be_a_point(times: Floats, positions: Floats) -> bool:
    """Say whether detections are many enough, and last and move enough, to be judged."""
    if len(times) < 2 or len(times) < 2 * _window(times):
        return False
    return bool(np.ptp(times) >= SHORTEST_POINT_S and np.ptp(positions, axis=0).max() >= SHORTEST_PATH_M)


def find_events(times: Floats, positions: Floats, scene: mtt.Scene) -> list[Event]:
    """Return the events of one point, from (T,) rising times, s, and (T, 3) positions, m, in the world frame."""
    size = _window(times) if len(times) > 1 else 0
    if not 0 < 2 * size <= len(times):
        raise mtt.DataError(f"{len(times)} detections are too few for a point. Record at least 0.2 s of it.")
    middles, places, velocities = _local_flights(times, positions, size)
    jumps = np.linalg.norm(velocities[size:] - velocities[:-size] + _fall(middles[size:] - middles[:-size]), axis=1)
    events = []
    while jumps.max() > LEAST_JUMP_MPS:
        before = int(jumps.argmax())
        jumps[max(before - size, 0) : before + size + 1] = 0.0
        pair = [before, before + size]
        events.append(_contact(middles[pair], places[pair], velocities[pair], scene))
    events.sort()

    start, rising = positions[0].tolist(), velocities[0]
    if abs(start[1]) > scene.table_length / 4 and rising[2] > TOSS_SLOPE * np.hypot(rising[0], rising[1]):
        first_contact = events[0].t_s if events else times[-1]
        top = int(positions[times <= first_contact, 2].argmax())
        tops = [Event(times[top], "top", None, *positions[top])] if times[top] < first_contact - WINDOW_S / 2 else []
        events = [Event(times[0], "toss", int(start[1] > 0.0), *start), *tops, *events]
    return [*events, Event(times[-1], "end", None, *positions[-1])]


def _window(times: Floats) -> int:
    return max(round(WINDOW_S / float(np.median(np.diff(times)))), FEWEST_SAMPLES)


def _fall(durations: Floats) -> Floats:
    return GRAVITY * durations[..., None] * np.array([0.0, 0.0, 1.0])


def _local_flights(times: Floats, positions: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Fit a free fall to every run of `size` detections. Return its middle time, and position and velocity there."""
    windows = sliding_window_view(times, size)
    middles = windows.mean(axis=1)
    offsets = windows - middles[:, None]
    level = sliding_window_view(positions, size, axis=0).swapaxes(1, 2) + _fall(offsets**2 / 2)
    velocities = np.einsum("ws,wsa->wa", offsets, level) / (offsets**2).sum(axis=1, keepdims=True)
    return middles, level.mean(axis=1), velocities


def _contact(middles: Floats, places: Floats, velocities: Floats, scene: mtt.Scene) -> Event:
    """Return the event at which the flights before and after it, each a row, come nearest to each other."""
    times = np.linspace(middles[0], middles[1], 101)
    offsets = times[:, None] - middles
    paths = places + offsets[..., None] * velocities - _fall(offsets**2 / 2)  # (101, 2, 3)
    nearest = int(np.linalg.norm(paths[:, 0] - paths[:, 1], axis=1).argmin())
    x, y, z = paths[nearest].mean(axis=0).tolist()
    over_table = abs(x) <= scene.table_width / 2 + CONTACT_M and abs(y) <= scene.table_length / 2 + CONTACT_M
    if over_table and abs(z - scene.ball_radius) < CONTACT_M and velocities[0, 2] < 0.0 < velocities[1, 2]:
        return Event(times[nearest], "bounce", None, x, y, z)
    if abs(y) < scene.ball_radius + CONTACT_M and z < scene.net_height + scene.ball_radius + CONTACT_M:
        return Event(times[nearest], "net", None, x, y, z)
    if z < FLOOR_M:
        return Event(times[nearest], "end", None, x, y, z)
    return Event(times[nearest], "hit", int(y > 0.0), x, y, z)
