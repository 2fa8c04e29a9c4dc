"""Fit a simulator's parameters to arm logs: Levenberg-Marquardt on the errors of many short predictions.

An open-loop error grows along a stroke, which makes it a rugged thing to minimise. So the simulated angles are pulled
a little towards the log at each step. That is multiple shooting without the seams: the pull sets how far ahead the
simulator has to be right, and what no sensor shows (the valves' rates, the hysteresis) runs on undisturbed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import lsq_linear

import mtt
from mtt import JOINTS, MUSCLES, Floats
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.twin.corrections import Corrections
from mtt_plugins.tools.identify.parameters import Parameters
from mtt_plugins.tools.identify.prediction import Replay, Settings, Simulator

# Errors of this size count alike, and larger ones only in proportion: rad, rad/s, shares of the range.
TOLERANCES = np.repeat([np.radians(0.5), 0.25, 0.03], [JOINTS, JOINTS, MUSCLES])
PRIOR_WEIGHT = 20.0  # a usual change of one parameter must mend about this many errors of tolerated size
DIFFERENCE = 1e-3  # for derivatives, in usual changes
LEAST_GAIN = 0.005  # a step that lowers the cost by a smaller share ends the fit


def descend(
    pieces: Sequence[ArmLog],
    start: Settings,
    parameters: Parameters,
    context: mtt.Context,
    pull: float,
    iterations: int,
    corrections: Corrections | None = None,
) -> Settings:
    """Return the settings that follow these pieces best, going on from `start`. `corrections` stay as they are."""
    replay = Replay(pieces, context)
    members = None if corrections is None else np.arange(len(pieces)) % corrections.members
    logged = np.concatenate(replay.logged[:3], axis=2)[replay.valid]

    def errors_at(vector: Floats) -> Floats:
        ours = replay.predict(Simulator(parameters.settings(vector), corrections), pull, members)
        return ((np.concatenate(ours[:3], axis=2)[replay.valid] - logged) / TOLERANCES).ravel()

    def cost_of(errors: Floats, vector: Floats) -> float:
        return 2 * (np.sqrt(1 + errors**2) - 1).sum() + PRIOR_WEIGHT * vector @ vector

    vector = parameters.vector(start)
    errors, identity, damping = errors_at(vector), np.eye(len(vector)), 1e-3
    slopes = np.empty((len(vector), len(errors)), np.float32)
    for _ in range(iterations):
        weights = (1 + errors**2) ** -0.25  # makes least squares minimise the robust cost
        for index, change in enumerate(np.where(vector + DIFFERENCE > parameters.high, -DIFFERENCE, DIFFERENCE)):
            slopes[index] = (errors_at(vector + change * identity[index]) - errors) * weights / change
        curvature = (slopes @ slopes.T).astype(float) + PRIOR_WEIGHT * identity
        gradient = slopes @ (errors * weights).astype(np.float32) + PRIOR_WEIGHT * vector
        if not np.isfinite(curvature).all():
            raise mtt.DataError(
                "The simulator diverges on these logs. Check their units, and the settings of mode.simulator."
            )
        cost = cost_of(errors, vector)
        while damping < 1e3:
            root = np.linalg.cholesky(curvature + damping * np.diag(np.diag(curvature)))
            bounds = (parameters.low - vector, parameters.high - vector)
            trial = vector + lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x
            trial_errors = errors_at(trial)
            if cost_of(trial_errors, trial) < cost:  # False for NaN too
                vector, errors, damping = trial, trial_errors, max(damping / 10, 1e-5)
                break
            damping *= 10
        if cost_of(errors, vector) > cost * (1 - LEAST_GAIN):
            break
    return parameters.settings(vector)
