"""Fit the measured flight law, and check it on players left out: python -m tests.benchmarks.flight_law

It reads Sony AI's match events and the launchers' throws from MTT_LAB_DATA.
"""

import os
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from mtt_plugins.physics.flight import ball_physics, changed, constant_law, meet_net
from mtt_plugins.physics.settings import AIR, Air
from mtt_plugins.tools.identify.ball_fit import arcs_of, fit_flight, typical_drag
from tests.benchmarks.ball_prediction import LAB_SETS
from tests.helpers.matches import in_free_air, landing_errors, read_matches
from tests.helpers.recording_files import context_for, load

POSITION_SCALE_M, LANDING_SCALE_M, LANDING_WEIGHT = 0.025, 0.05, 5.0
LAUNCHER_SCALE = 0.0002  # 1/m
LEAST_FAST_DRAG = 0.105  # 1/m; keeps the flight times of fast shots, which landing points alone would not
DRAG_BUMP = 0.014  # 1/m, not fitted: the 0.05 by which Sony AI found the drag coefficient to rise


def robust(errors):
    """Scale (N, K) errors so that their squares sum to the Cauchy loss of each row's length."""
    squares = (errors**2).sum(axis=1, keepdims=True) + 1e-12
    return (errors * np.sqrt(np.log1p(squares) / squares)).ravel()


def launcher_drags(folder, physics):
    """Return each launcher's typical state and the drag, 1/m, that its throws show. Their spin is not measured."""
    found = []
    for name in LAB_SETS[:-1]:
        arcs = arcs_of(load(folder / name).distinct, physics)
        fitted = fit_flight(arcs, physics)
        state = np.median([arc.state for arc in arcs], axis=0)
        found.append((state, typical_drag(fitted, state)))
    return found


def fit(stretches, launchers, physics):
    """Return the law, and how much the events' vertical velocities fall short of the flights that follow them."""
    shots, timed = stretches.shots, stretches.where(stretches.began != "net")

    def air_of(values):
        return Air(*values[:2], DRAG_BUMP, *values[2:-1])

    def errors(values):
        law = changed(physics, **air_of(values)._asdict())
        arrived = in_free_air(timed.first + values[-1] * np.eye(9)[5], timed.duration, law)
        # Landing points alone would pull the drag too low. It is held midway between those of the launchers.
        excess = [typical_drag(law, state) - drag for state, drag in launchers]
        return np.r_[
            robust((arrived - timed.last)[:, :3] / POSITION_SCALE_M),
            LANDING_WEIGHT * robust(landing_errors(shots, law) / LANDING_SCALE_M),
            (min(excess) + max(excess)) / 2 / LAUNCHER_SCALE,
        ]

    start = [0.13, 0.11, 0.007, 0.002, 0.5, 10.0, 0.1]
    least = [LEAST_FAST_DRAG] + [0.0] * 6
    values = least_squares(errors, start, bounds=(least, np.inf), x_scale=start, diff_step=1e-3, ftol=1e-5).x
    return Air(*(float(f"{value:.3g}") for value in air_of(values))), values[-1]


def describe(shots, physics):
    median, worst = 100 * np.percentile(np.linalg.norm(landing_errors(shots, physics), axis=1), [50, 90])
    ahead = (in_free_air(shots.first, shots.duration, physics) - shots.last)[:, 1] * np.sign(shots.first[:, 4])
    timing = f"{100 * np.median(ahead):+.1f} cm ahead at the bounce's time"
    return f"{len(shots.first)} shots, median {median:.1f} cm, 90th percentile {worst:.0f} cm, {timing}"


def net_errors(touches, physics):
    """Return the errors of the velocity after each touch, m/s, given the height at which the ball was seen."""
    states = in_free_air(touches.first, touches.duration, physics)
    for state, after in zip(states, touches.last, strict=True):
        meet_net(state, after[2], physics)
    return np.linalg.norm((states - touches.last)[:, 3:6], axis=1)


def main():
    folder, physics = Path(os.environ["MTT_LAB_DATA"]), ball_physics(context_for())
    stretches, launchers = read_matches(folder / "matches.csv"), launcher_drags(folder, physics)
    print("Drag of the launchers' throws:", *(f"{drag:.3f}" for _, drag in launchers))
    for player in np.unique(stretches.player):
        air, _ = fit(stretches.where(stretches.player != player), launchers, physics)
        left_out = stretches.where(stretches.player == player).shots
        print(f"{player}, left out: {describe(left_out, changed(physics, **air._asdict()))}")
    air, shortfall = fit(stretches, launchers, physics)
    print(f"Fitted to all: {air}; vertical velocities fall short by {shortfall:.2f} m/s\nIn use: {AIR}")
    touches = stretches.where(stretches.ended == "net")
    for name, law in (("measured", physics), ("constant", constant_law(physics))):
        net = f"{len(touches.first)} net touches, median {np.median(net_errors(touches, law)):.2f} m/s"
        print(f"The {name} law: {describe(stretches.shots, law)}; {net}")


if __name__ == "__main__":
    main()
