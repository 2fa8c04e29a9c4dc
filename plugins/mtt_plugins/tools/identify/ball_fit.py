"""Fit the flight model to recorded throws, and measure how well it then predicts their first bounce."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

import mtt
from mtt import Floats
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.filter import POSITION_NOISE_M, TIMING_NOISE_S, BallFilter
from mtt_plugins.physics.flight import Physics, air_factors, changed, fly
from mtt_plugins.physics.settings import HIGHEST_AT_REST
from mtt_plugins.physics.smoother import follow
from mtt_plugins.recordings.cleaning.resampling import first_bounce
from mtt_plugins.recordings.simulated import flown
from mtt_plugins.recordings.throw import Throw

SEEN_S = 0.3  # the bounce is predicted from this much of a throw
BOUNCE_MARGIN_S = 0.02  # detections this near the bounce may lie on either side of it
AFTER_BOUNCE_S = 0.3  # about as far as the arm
FEWEST_IN_ARC = 15
FEWEST_AFTER_BOUNCE = 3
ITERATIONS = 8
OUTLIER_SIGMAS = 2.0  # scale of the Cauchy loss
WIDE_SPIN_SPREAD = 200.0  # rad/s; only holds the spin about the line of flight, which no flight shows
LEAST_SPIN_SPREAD = 4.0
FRICTION_SPANS = (0.0, 0.1, 0.15, 0.2, 0.3, 1.0)  # each is searched on its own
NUDGES = np.array([1e-4] * 3 + [1e-3] * 3 + [0.1] * 3)  # of a state, for derivatives
DRAG_NUDGE, MOST_DRAG_SCALE = 1e-3, 15.0


@dataclass
class Arc:
    """A throw's trusted detections before and just after its first bounce."""

    times: Floats
    positions: Floats
    before: int  # this many are before the bounce
    after: slice
    state: Floats  # (9,) at time 0; the fit improves it
    table_m: float  # the height of the table top, as this throw shows it


def arcs_of(throws: Sequence[Throw], physics: Physics) -> list[Arc]:
    arcs = []
    for throw in throws:
        if throw.track is None or throw.samples < FEWEST_IN_ARC:
            continue
        used = follow(throw.track.times, throw.track.positions, physics).flights >= 0
        times, positions = throw.track.times[used], throw.track.positions[used]
        height, when = (physics.ball_radius, math.inf) if throw.bounce is None else throw.bounce[2:]
        before, *after = np.searchsorted(times, when + np.array([-BOUNCE_MARGIN_S, BOUNCE_MARGIN_S, AFTER_BOUNCE_S]))
        if before >= FEWEST_IN_ARC:
            table = height - physics.ball_radius
            arcs.append(Arc(times, positions, before, slice(*after), throw.states[0].copy(), table))
    return arcs


def fit_flight(arcs: list[Arc], physics: Physics) -> Physics:
    """Fit `drag_scale` to all arcs and a launch state to each, by robust Gauss-Newton steps, and sum up the spins."""
    free = changed(physics, table_length=0.0, table_width=0.0)  # these arcs end above the table
    prior = np.diag([0.0] * 6 + [WIDE_SPIN_SPREAD**-2] * 3)
    for _ in range(ITERATIONS):
        more_drag = changed(free, drag_scale=free.drag_scale + DRAG_NUDGE)
        solutions, curvature, slope = [], 1e-9, 0.0
        for arc in arcs:
            residual, by_state, by_drag = _linearise(arc, free, more_drag)
            # Eliminating each launch state leaves one equation, for the drag.
            right = np.column_stack([by_state.T @ residual - prior @ arc.state, by_state.T @ by_drag])
            solutions.append(np.linalg.solve(by_state.T @ by_state + prior, right))
            slope += float(by_drag @ residual - right[:, 1] @ solutions[-1][:, 0])
            curvature += float(by_drag @ by_drag - right[:, 1] @ solutions[-1][:, 1])
        step = np.clip(free.drag_scale + slope / curvature, 0.0, MOST_DRAG_SCALE) - free.drag_scale
        free = changed(free, drag_scale=free.drag_scale + step)
        for arc, solution in zip(arcs, solutions, strict=True):
            arc.state += solution[:, 0] - step * solution[:, 1]
    if physics.magnus == 0.0:
        return changed(physics, drag_scale=free.drag_scale)
    spins = np.array([arc.state[6:] for arc in arcs])
    x, y, z = spins.mean(axis=0)
    spread = max(spins[:, [0, 2]].std(axis=0).max(), LEAST_SPIN_SPREAD) if len(arcs) > 2 else physics.spin_spread
    return changed(physics, drag_scale=free.drag_scale, spin_x=x, spin_y=y, spin_z=z, spin_spread=spread)


def typical_drag(physics: Physics, state: Floats) -> float:
    """Return the drag, 1/m, that a ball meets in a (9,) state."""
    velocity, spin = state[3:6], state[6:]
    return air_factors(math.hypot(*velocity), math.hypot(*np.cross(spin, velocity)) ** 2, physics)[0]


def _linearise(arc: Arc, physics: Physics, more_drag: Physics) -> tuple[Floats, Floats, Floats]:
    """Return the weighted residuals, (3N,), and their derivatives by the launch state, (3N, 9), and by drag, (3N,)."""
    times = arc.times[: arc.before]
    path = _states_at(arc.state, times, physics)
    nudged = [_states_at(arc.state + nudge, times, physics) for nudge in np.diag(NUDGES)]
    others = np.stack(
        [arc.positions[: arc.before], *(p[:, :3] for p in (*nudged, _states_at(arc.state, times, more_drag)))]
    )
    columns = _in_sigmas(others - path[:, :3], path[:, 3:6])  # (11, N, 3)
    columns /= np.sqrt(1.0 + (columns[0] ** 2).sum(axis=1, keepdims=True) / OUTLIER_SIGMAS**2)
    flat = columns.reshape(len(columns), -1)
    return flat[0], flat[1:10].T / NUDGES, flat[10] / DRAG_NUDGE


def _in_sigmas(errors: Floats, velocities: Floats) -> Floats:
    """Scale (..., N, 3) errors by the tracker's noise, which timing jitter makes greatest along the velocity."""
    speeds = np.linalg.norm(velocities, axis=1, keepdims=True) + 1e-9
    along = (errors * velocities).sum(axis=-1, keepdims=True) * velocities / speeds**2
    return (errors - along) / POSITION_NOISE_M + along / np.hypot(POSITION_NOISE_M, TIMING_NOISE_S * speeds)


def fit_bounce(arcs: list[Arc], physics: Physics) -> Physics | None:
    """Fit both kinds of table bounce to what follows it, and return the better; None if nothing follows any."""
    arcs = [arc for arc in arcs if len(arc.times[arc.after]) >= FEWEST_AFTER_BOUNCE]
    if not arcs:
        return None

    drops = physics.table_restitution_drop > 0.0

    def trial(values: Floats, key: str) -> Physics:
        # One launcher's balls all fall about equally fast, so they show nothing of the restitution's drop.
        table = {"table_restitution": values[0], "table_restitution_drop": physics.table_restitution_drop}
        return changed(physics, **table | {"table_speed_kept": math.nan, key: values[1]})

    def errors(values: Floats, key: str) -> Floats:
        tried, parts = trial(values, key), []
        for arc in arcs:
            lift = np.array([0.0, 0.0, arc.table_m])
            path = _states_at(arc.state - np.r_[lift, np.zeros(6)], arc.times[arc.after], tried)
            parts.append((path[:, :3] + lift - arc.positions[arc.after]).ravel())
        return np.concatenate(parts)

    def fit(key: str, least: float, most: float) -> tuple[float, Physics]:
        start, bounds = [0.9, (least + most) / 2], ([0.0, least], [HIGHEST_AT_REST if drops else 1.0, most])
        found = least_squares(errors, start, bounds=bounds, loss="soft_l1", f_scale=0.01, ftol=1e-4, args=(key,))
        return found.cost, trial(found.x, key)

    # Above the friction at which the ball rolls, more changes nothing, so a fit that strays there cannot come back.
    fits = [fit("table_friction", *span) for span in itertools.pairwise(FRICTION_SPANS)]
    return min([*fits, fit("table_speed_kept", 0.0, 1.0)], key=lambda found: found[0])[1]


def bounce_errors(throws: Sequence[Throw], scene: mtt.Scene, physics: Physics) -> Floats:
    """Return the distances, m, from each recorded first bounce to the one predicted from the first `SEEN_S`."""
    ball, errors = BallFilter(physics), []
    # On an endless table without a net, even a poor prediction has a place.
    endless = changed(physics, table_length=1e3, table_width=1e3, net_height=-1.0)
    for throw in throws:
        if throw.track is None or throw.bounce is None:
            continue
        if SEEN_S + BOUNCE_MARGIN_S < throw.bounce[3] <= throw.duration_s + BOUNCE_MARGIN_S:
            ball.reset()
            for time, position in zip(throw.track.times, throw.track.positions, strict=True):
                if time <= SEEN_S + 1e-6:
                    ball.feed(time, position)
            error = math.dist(first_bounce(flown(ball.predict(SEEN_S), scene, endless))[:2], throw.bounce[:2])
            errors.append(math.inf if math.isnan(error) else error)
    return np.array(errors)


@compiled
def _states_at(launch: Floats, times: Floats, physics: Physics) -> Floats:
    states, state, now = np.empty((len(times), 9)), launch.copy(), 0.0
    for row in range(len(times)):
        fly(state, times[row] - now, physics, False)
        now = times[row]
        for column in range(9):
            states[row, column] = state[column]
    return states
