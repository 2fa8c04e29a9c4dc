"""Judge a stroke from the ball's track alone: whether the racket struck it, and where it came down.

A hit is a kink in the track beside the racket. The flight after it is fitted up to the table, so the landing point does
not depend on a detection at the bounce.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from mtt import Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.flight import FLIGHT_STEP_S, Physics, advance, glide, landings, over_table
from mtt_plugins.physics.smoother import follow

NEAR_M = 0.25  # between ball and racket centre: their radii, and what a calibration may be off by
WINDOW_S = 0.15  # of track on each side of the racket
LOW_M = 0.06  # below this, a ball over the table may have bounced
FEWEST_DETECTIONS = 6  # on each side of a kink
LONGEST_GAP_S = 0.25  # that is bridged beside the racket
LEAST_DEFLECTION_MPS = 0.25
LEAST_SIGNIFICANCE = 30.0  # of a kink: the squared error that it explains, in units of the noise's variance
NOISE_M = 0.005
CLEAR_OF_KINK_S = 0.005  # a detection this long before the kink belongs to the incoming flight
SPIN_SPREAD = 200.0  # rad/s, expected of a struck ball


class Verdict(NamedTuple):
    hit: bool
    struck: Floats | None = None  # (9,) the ball as it leaves the racket
    landing: tuple[float, float] = (math.nan, math.nan)
    returned: bool = False
    top_speed: float = math.nan
    moment_s: float = math.nan  # of the contact
    arriving: Floats | None = None  # (9,) the ball just before it
    detections: int = 0  # on which `struck` rests


def judge(times: Floats, positions: Floats, step_times: Floats, rackets: Floats, physics: Physics) -> Verdict | None:
    """Return the verdict, or None if the ball was not seen well enough.

    Args:
        times, positions: (N,) s and (N, 3) m, raw detections with their outliers and gaps.
        step_times, rackets: (T,) s and (T, 3) m, the racket's centre on the same clock.
    """
    followed = follow(times, positions, physics)
    used = followed.flights >= 0
    times, positions, states = times[used], positions[used], followed.smoothed[used]
    if len(times) < FEWEST_DETECTIONS:
        return None
    # Each step sees the ball carried on from its last detection, so a gap cannot hide its passing.
    latest = np.maximum(np.searchsorted(times, step_times, side="right") - 1, 0)
    ages = np.maximum(step_times - times[latest], 0.0)
    balls = states[latest]
    for ball, age in zip(balls, ages, strict=True):
        advance(ball, age, physics)
    distances = np.linalg.norm(balls[:, :3] - rackets, axis=1)
    if ages[distances.argmin()] > LONGEST_GAP_S or (distances.argmin() == len(ages) - 1 and ages[-1] > WINDOW_S):
        return None
    near = step_times[distances < NEAR_M]
    if len(near) == 0:
        return Verdict(False)

    low = np.array([z < LOW_M and over_table(x, y, physics) for x, y, z in positions])
    closest = step_times[distances.argmin()]
    start = max(times[times <= near[0]].max(initial=near[0]) - WINDOW_S, times[low & (times < closest)].max(initial=-1))
    end = min(
        times[times >= near[-1]].min(initial=np.inf) + WINDOW_S, times[low & (times > closest)].min(initial=np.inf)
    )
    window = np.flatnonzero((times > start) & (times < end))
    if (times[window] > closest).sum() < FEWEST_DETECTIONS or (times[window] < closest).sum() < FEWEST_DETECTIONS:
        return None
    moments = np.arange(near[0] - 0.01, near[-1] + 0.01, 0.001)
    kink = _find_kink(times[window], positions[window], states[window[0]], moments, physics)
    if kink is None:
        return Verdict(False)
    moment, leaving = kink
    after = times > moment
    last = max(int(np.searchsorted(times, moment - CLEAR_OF_KINK_S)) - 1, 0)
    arriving = states[last].copy()
    advance(arriving, max(moment - times[last], 0.0), physics)
    verdict = _follow_return(times[after] - moment, positions[after], leaving, physics)
    return verdict._replace(moment_s=float(moment), arriving=arriving)


def warm_up(physics: Physics) -> None:
    """Compile the kernels by judging a made-up return."""
    times, state = np.arange(60) * 0.005, np.array([0.0, -1.0, 0.6, 0.0, -3.0, 1.0, 0.0, 0.0, 0.0])
    positions = _trace(state, times, physics)
    positions[30:, 1] = 2 * positions[30, 1] - positions[30:, 1]
    judge(times, positions, times, np.tile(positions[30], (len(times), 1)), physics)


def _find_kink(
    times: Floats, positions: Floats, first: Floats, moments: Floats, physics: Physics
) -> tuple[float, Floats] | None:
    """Return which of `moments` best explains how the track leaves the flight from `first`, and the state then."""
    origin = times[0]
    departure = positions - _trace(first, times - origin, physics)
    smooth = np.stack([np.ones(len(times)), times - origin], axis=1)

    def fit(columns: Floats) -> tuple[float, Floats]:
        weights = np.linalg.lstsq(columns, departure)[0]
        return float(np.sum((columns @ weights - departure) ** 2)), weights

    def kinked(moment: float) -> Floats:
        since = np.maximum(times - moment, 0.0)[:, None]
        return np.hstack([smooth, since, since**2 / 2])  # the drag changes with the velocity

    moments = moments[(moments > times[2]) & (moments < times[-4])]
    if len(moments) == 0:
        return None
    moment = min(moments, key=lambda moment: fit(kinked(moment))[0])
    error, (shift, drift, kick, bend) = fit(kinked(moment))
    variance = max(error / (3 * len(times) - 13), 1e-8)
    # An error in the spin bends the whole track, and is no hit.
    significance = (fit(np.hstack([smooth, smooth[:, 1:] ** 2]))[0] - error) / variance
    deflection = np.linalg.norm(kick + bend * (times[-1] - moment) / 2)
    if significance < LEAST_SIGNIFICANCE or deflection < LEAST_DEFLECTION_MPS:
        return None
    here, next_ms = _trace(first, moment - origin + np.array([0.0, 0.001]), physics)
    position, velocity = here + shift + drift * (moment - origin), (next_ms - here) / 0.001 + drift + kick
    return moment, np.concatenate([position, velocity, np.zeros(3)])


def _follow_return(times: Floats, positions: Floats, leaving: Floats, physics: Physics) -> Verdict:
    """Fit the flight to ever more of the track, up to where the fit so far says that it ends."""
    guess, state = leaving.copy(), leaving

    def errors(state: Floats, count: int) -> Floats:
        misfit = (_trace(state, times[:count], physics) - positions[:count]) / NOISE_M
        return np.concatenate([misfit.ravel(), (state[:3] - guess[:3]) / (2 * NOISE_M), state[6:] / SPIN_SPREAD])

    count, horizon = 0, WINDOW_S / 2
    while horizon < times[-1] + WINDOW_S:
        path = _trace(state, times, physics)
        netted = (path[:, 1] > -0.05) & (landings(state[None], physics).position[0, 1] == 0.0)
        ended = np.maximum.accumulate(netted | ((path[:, 2] < LOW_M) & (path[:, 2] < state[2])))
        more = int(((times <= horizon) & ~ended).sum())
        if more > max(count, 2):
            count = more
            state = least_squares(errors, state, args=(count,), loss="soft_l1", x_scale="jac", max_nfev=15).x
        horizon += WINDOW_S
    (landing,), (returned,), (speed,), _ = landings(state[None], physics)
    # The net's cord can stop a ball that the fit lets pass.
    path = _trace(state, times, physics)
    beyond = (path[:, 1] > 0.2) & (np.minimum.accumulate(path[:, 2]) > 0.0)
    if returned and beyond.sum() >= 3 and np.median(positions[beyond, 1]) < 0.0:
        return Verdict(True, state, (float(path[np.abs(path[:, 1]).argmin(), 0]), 0.0), False, speed, detections=count)
    return Verdict(True, state, (landing[0], landing[1]), bool(returned), speed, detections=count)


@compiled
def _trace(first: Floats, times: Floats, physics: Physics) -> Floats:
    """Return (N, 3) positions in free air at (N,) rising times after the (9,) state `first`."""
    state, positions, now = first.copy(), np.empty((len(times), 3)), 0.0
    for index in range(len(times)):
        steps = max(math.ceil((times[index] - now) / FLIGHT_STEP_S), 1)
        for _ in range(steps):
            glide(state, (times[index] - now) / steps, physics)
        now = times[index]
        for axis in range(3):
            positions[index, axis] = state[axis]
    return positions
