"""Fit the simulator to arm logs: Levenberg-Marquardt on the errors of many short predictions.

An open-loop error grows along a stroke, which makes it a rugged thing to minimise. So the simulated angles are pulled
a little towards the log at each step. That is multiple shooting without the seams: the pull sets how far ahead the
simulator has to be right, and what no sensor shows (the valves' rates, the hysteresis) runs on undisturbed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict, Field, with_config
from scipy.optimize import lsq_linear

import mtt
from mtt import JOINTS, MUSCLES, Floats
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.parameters import Parameters, Settings
from mtt_plugins.tools.identify.prediction import Replay, build_simulator, cut

COARSE_PULL, FINE_PULL = 0.2, 0.04  # look 5 and 25 steps ahead
# Errors of this size count alike, and larger ones only in proportion: rad, rad/s, shares of the range.
TOLERANCES = np.repeat([np.radians(0.5), 0.25, 0.03], [JOINTS, JOINTS, MUSCLES])
PRIOR_WEIGHT = 20.0  # a usual change of one parameter must mend about this many errors of tolerated size
DIFFERENCE = 1e-3  # for derivatives, in usual changes
LEAST_GAIN = 0.005  # a step that lowers the cost by a smaller share ends the fit
FEWEST_TO_VALIDATE = 10  # pieces


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class FitSettings:
    residual: Literal["auto"] | bool
    iterations: Annotated[int, Field(ge=1, le=1000)]
    max_pieces: Annotated[int, Field(ge=1, le=2000)]


class Fitter:
    """Fits the settings of robot=sim_residual. What the logs do not determine stays near `prior`."""

    def __init__(self, context: mtt.Context, prior: Settings, options: FitSettings) -> None:
        self._context, self._prior, self._options = context, prior, options
        if prior.get("name") != "sim_residual":
            raise mtt.ConfigError(
                f"mode.simulator.name is {prior.get('name')!r}, but only sim_residual can be fitted. Leave it at that."
            )
        build_simulator(prior, context)  # checks the settings

    def fit(self, logs: Sequence[ArmLog]) -> Settings:
        """Fit from the prior: first the physical parameters, then the residual too, which is kept if it helps."""
        pieces, wanted = cut(logs), self._options.residual
        validation: list[ArmLog] = []
        if wanted == "auto" and len(pieces) >= FEWEST_TO_VALIDATE:
            validation = pieces[2::5]
            del pieces[2::5]
        pieces = _evenly(pieces, self._options.max_pieces)
        settings = self._descend(_evenly(pieces, len(pieces) // 2 + 4), self._prior, False, COARSE_PULL)
        settings = self._descend(pieces, settings, False, FINE_PULL)
        if wanted is True or validation:
            corrected = self._descend(pieces, settings, True, FINE_PULL)
            if not validation or self._error(validation, corrected) < self._error(validation, settings):
                settings = corrected
        return settings | _start_of(logs)

    def refit(self, logs: Sequence[ArmLog], settings: Settings) -> Settings:
        """Go on from an earlier fit, with logs that are oldest first. The newest show best where a policy goes."""
        pieces, newest = cut(logs), self._options.max_pieces // 2
        older, newer = pieces[: len(pieces) - newest], pieces[max(len(pieces) - newest, 0) :]
        chosen = pieces if len(pieces) <= self._options.max_pieces else _evenly(older, max(newest, 1)) + newer
        residual = self._options.residual is True or has_residual(settings)
        return self._descend(chosen, settings, residual, FINE_PULL) | _start_of(logs)

    def _error(self, pieces: Sequence[ArmLog], settings: Settings) -> float:
        return Replay(pieces, self._context).open_loop_errors(settings)["angle_deg"]

    def _descend(self, pieces: Sequence[ArmLog], start: Settings, residual: bool, pull: float) -> Settings:
        parameters, replay = Parameters(self._prior, residual), Replay(pieces, self._context)

        def errors_at(vector: Floats) -> Floats:
            errors = (replay.predict(parameters.settings(vector), pull) - replay.logged)[replay.valid]
            return (errors / TOLERANCES).ravel()

        def cost_of(errors: Floats, vector: Floats) -> float:
            return 2 * (np.sqrt(1 + errors**2) - 1).sum() + PRIOR_WEIGHT * vector @ vector

        vector = parameters.vector(start)
        errors, identity, caution = errors_at(vector), np.eye(len(vector)), 1e-3
        slopes = np.empty((len(vector), len(errors)), np.float32)
        for _ in range(self._options.iterations):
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
            while caution < 1e3:
                root = np.linalg.cholesky(curvature + caution * np.diag(np.diag(curvature)))
                bounds = (parameters.low - vector, parameters.high - vector)
                trial = vector + lsq_linear(root.T, -np.linalg.solve(root, gradient), bounds, "bvls").x
                trial_errors = errors_at(trial)
                if cost_of(trial_errors, trial) < cost:  # False for NaN too
                    vector, errors, caution = trial, trial_errors, max(caution / 10, 1e-5)
                    break
                caution *= 10
            if cost_of(errors, vector) > cost * (1 - LEAST_GAIN):
                break
        return parameters.settings(vector)


def has_residual(settings: Settings) -> bool:
    return any(np.any(value) for terms in settings["residual"].values() for value in terms.values())


def _evenly(pieces: list[ArmLog], most: int) -> list[ArmLog]:
    return [pieces[index] for index in np.linspace(0, len(pieces) - 1, min(most, len(pieces))).round().astype(int)]


def _start_of(logs: Sequence[ArmLog]) -> Settings:
    """Return the start posture and pressures that the logs' first rows show."""
    first = [log for log in logs if not log.spoiled]
    angles = np.degrees([log.angles[0] for log in first])
    desired = np.clip([log.desired[0] for log in first], 0.0, 1.0)
    imbalance = (desired[:, 0::2] - desired[:, 1::2]) / 2
    start = {
        "start_deg": np.median(angles, axis=0).round(3).tolist(),
        "start_pressure": round(float(np.median(desired.mean(axis=1))), 4),
        "start_imbalance": np.median(imbalance, axis=0).round(4).tolist(),
    }
    spreads = {
        "start_spread_deg": round(float(angles.std(axis=0).mean()), 3),
        "start_imbalance_spread": imbalance.std(axis=0).round(4).tolist(),
    }
    return start | spreads if len(first) > 2 else start
