"""The racket's part of `mode=identify`: fit the rubber to recorded impacts, and write it as `rebound=fitted`."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.optimize import least_squares

import mtt
from mtt import Floats
from mtt_plugins.physics.rubber import Rubber, rebound
from mtt_plugins.physics.settings import HIGHEST_AT_REST
from mtt_plugins.recordings.impacts import Impacts, read_impacts

FEWEST_IMPACTS, ENOUGH_IMPACTS, MOST_FITTED = 5, 30, 2000
SLOWEST_CLOSING_MPS = 0.5  # a slower touch is lost in the noise
ERROR_SCALE_MPS = 0.3  # of the Cauchy loss: hits on the rim are far off
POOR_ERROR_MPS = 1.0
# How far rubbers differ in the fitted values. It holds those that the strokes do not show near the usual ones.
SPREADS = np.array([0.2, 0.01, 0.3, 0.005, 1.0])
HIGHEST = np.array([HIGHEST_AT_REST, 0.05, HIGHEST_AT_REST, 0.05, 3.0])
FIRST_FRICTIONS = (0.15, 0.4)  # a fit that begins where every ball grips sees no effect of the friction


def usable_impacts(paths: Sequence[Path]) -> Impacts:
    """Read the impacts in which a ball meets the racket's face and leaves it again."""
    impacts = read_impacts(paths)
    before = impacts.before
    closing = np.vecdot(before.racket_velocity - before.ball_velocity, before.normal)
    parting = np.vecdot(impacts.leaving - before.racket_velocity, before.normal)
    usable = np.flatnonzero((closing >= SLOWEST_CLOSING_MPS) & (parting > 0.0))
    if len(usable) < FEWEST_IMPACTS:
        raise mtt.DataError(
            f"In {len(usable)} of the {len(closing)} impacts in mode.impacts the ball rebounds from the racket's face, "
            f"and a fit needs {FEWEST_IMPACTS}. Record more hits, and check that ball and racket share one frame."
        )
    if len(usable) < len(closing):
        mtt.log.warning(f"Left out {len(closing) - len(usable)} of {len(closing)} impacts that only graze the racket.")
    return impacts.rows(usable)


def identify_racket(run: mtt.Run, impacts: Impacts, usual: Rubber) -> dict[str, Any]:
    """Fit the rubber, write conf/rebound/fitted.yaml, and return entries for the summary."""
    order = np.random.default_rng(run.context.seed).permutation(len(impacts.leaving))
    radius = run.context.scene.ball_radius
    aside = int(np.clip(round(run.config["mode"]["holdout"] * len(order)), 1, len(order) - FEWEST_IMPACTS + 1))
    held_out, fitting = impacts.rows(order[:aside]), impacts.rows(order[aside:][:MOST_FITTED])
    fitted, count = fit_rubber(fitting, usual, radius), len(fitting.leaving)

    settings = {key: np.round(value, 4).tolist() for key, value in fitted._asdict().items()}
    path = run.folder / "conf" / "rebound" / "fitted.yaml"
    kind = "simulated impacts" if impacts.simulated else "impacts"
    path.parent.mkdir(parents=True, exist_ok=True)
    with mtt.atomic_write(path) as file:
        body = yaml.safe_dump({"name": "spin", **settings, "randomise": 0.0}, sort_keys=False, default_flow_style=None)
        file.write(f"# Fitted by mode=identify to {count} {kind}; see docs/reference/ball.md.\n{body}".encode())
    mtt.log.info(f"Fitted to {count} {kind}: {', '.join(f'{key} {value}' for key, value in settings.items())}.")

    after, before = (
        float(np.median(np.linalg.norm(_errors(held_out, rubber, radius), axis=1))) for rubber in (fitted, usual)
    )
    mtt.log.info(
        f"Median error of the ball's velocity after {aside} {kind} not fitted to: "
        f"{after:.2f} m/s fitted, {before:.2f} m/s unfitted."
    )
    warnings = []
    if count < ENOUGH_IMPACTS:
        warnings.append(f"{count} impacts are few for a fit. Record {2 * ENOUGH_IMPACTS} or more, soft and hard.")
    if after > POOR_ERROR_MPS:
        warnings.append("The rubber explains these impacts poorly. Check the calibration and the tracker's delay.")
    for warning in warnings:
        mtt.log.warning(warning)
    mtt.log.info(f"Use it with: mtt --config-dir {shlex.quote(str(path.parents[1]))} rebound=fitted")
    counts = {"fitted_impacts": count, "held_out_impacts": aside, "simulated": impacts.simulated}
    errors = {"fitted": after, "unfitted": before}
    return {"racket": {"settings": settings, **counts, "velocity_error_mps": errors, "warnings": warnings}}


def fit_rubber(impacts: Impacts, usual: Rubber, radius: float) -> Rubber:
    """Fit both restitutions and the friction to the leaving velocities. A tracker shows the leaving spin too poorly."""
    expected = np.array([*usual.restitution, *usual.slip_restitution, usual.friction])

    def rubber(values: Floats) -> Rubber:
        return Rubber((values[0], values[1]), (values[2], values[3]), values[4], usual.twist_kept)

    def errors(values: Floats) -> Floats:
        misfit = _errors(impacts, rubber(values), radius) / ERROR_SCALE_MPS
        # The Cauchy loss of each impact as a whole, since a hit on the rim is wrong along every axis.
        squares = np.vecdot(misfit, misfit)[:, None] + 1e-12
        return np.r_[(misfit * np.sqrt(np.log1p(squares) / squares)).ravel(), (values - expected) / SPREADS / 2]

    starts = (np.clip([*expected[:-1], friction], 0.0, HIGHEST) for friction in (usual.friction, *FIRST_FRICTIONS))
    fits = [least_squares(errors, start, bounds=(0.0, HIGHEST), x_scale=SPREADS) for start in starts]
    return rubber(min(fits, key=lambda fit: fit.cost).x)


def _errors(impacts: Impacts, rubber: Rubber, radius: float) -> Floats:
    return rebound(impacts.before, rubber, radius)[0] - impacts.leaving
