"""The ball's half of `mode=identify`: fit drag, spin and the table bounce, and write them as `ball=fitted`."""

import math
import shlex
from typing import Any

import numpy as np
import yaml

import mtt
from mtt_plugins.physics.flight import Physics, ball_physics, changed
from mtt_plugins.recordings.loading import load_throws
from mtt_plugins.tools.identify.ball_fit import SEEN_S, arcs_of, bounce_errors, fit_bounce, fit_flight, typical_drag

FEWEST_TO_SPLIT = 5
MOST_THROWS = 400  # more would cost time and add nothing
USUAL_DRAG = (0.08, 0.2)  # 1/m, for a 40 mm ball in air


def identify_ball(run: mtt.Run) -> dict[str, Any]:
    """Fit to the throws of `ball_source.path`, write conf/ball/fitted.yaml, and return entries for the summary."""
    scene, unfitted = run.context.scene, ball_physics(run.context)
    throws = load_throws(run.context)
    throws = [throws[index] for index in np.random.default_rng(run.context.seed).permutation(len(throws))[:MOST_THROWS]]
    aside = round(run.config["mode"]["holdout"] * len(throws)) if len(throws) >= FEWEST_TO_SPLIT else 0
    aside = min(max(aside, len(throws) >= FEWEST_TO_SPLIT), len(throws) - 1)
    held_out, fitting = throws[:aside], throws[aside:]
    arcs = arcs_of(fitting, unfitted)
    if not arcs:
        raise mtt.DataError(
            "None of the throws has a tracked flight before its first bounce, so there is nothing to fit the ball to. "
            "Set ball_source.path to recorded positions; launch states alone will not do."
        )
    run.begin()
    flight = fit_flight(arcs, unfitted)
    with_bounce = fit_bounce(arcs, flight)
    fitted = flight if with_bounce is None else with_bounce
    spin_free = fit_flight(arcs_of(fitting, unfitted), changed(unfitted, magnus=0.0))

    settings, path = _settings(fitted), run.folder / "conf" / "ball" / "fitted.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    with mtt.atomic_write(path) as file:
        body = yaml.safe_dump(settings, sort_keys=False, default_flow_style=None)
        file.write(f"# Fitted by mode=identify to {len(arcs)} throws; see docs/reference/ball.md.\n{body}".encode())
    mtt.log.info(f"Fitted to {len(arcs)} throws: {', '.join(f'{key} {value}' for key, value in settings.items())}.")

    warnings = []
    if with_bounce is None:
        warnings.append("No throw goes on after a bounce, so the table's values are not fitted.")
    drag = typical_drag(fitted, np.median([arc.state for arc in arcs], axis=0))
    if not USUAL_DRAG[0] <= drag <= USUAL_DRAG[1]:
        warnings.append(f"A drag of {drag:.3f} is unusual for this ball. Check the units and the calibration.")
    models = {"fitted": fitted, "unfitted": unfitted, "spin_free": spin_free}
    errors = {name: bounce_errors(held_out, scene, physics) for name, physics in models.items()}
    medians = {name: float(np.median(values)) if len(values) else None for name, values in errors.items()}
    if len(errors["fitted"]):
        figures = ", ".join(
            f"{100 * np.median(values):.1f} cm {name.replace('_', '-')}" for name, values in errors.items()
        )
        mtt.log.info(
            f"Median error of the first bounce, predicted from {SEEN_S} s of {len(errors['fitted'])} throws "
            f"not fitted to: {figures}."
        )
    else:
        warnings.append(f"The fit is not checked: that takes {FEWEST_TO_SPLIT} throws that bounce after {SEEN_S} s.")
    for warning in warnings:
        mtt.log.warning(warning)
    mtt.log.info(f"Use it with: mtt --config-dir {shlex.quote(str(path.parents[1]))} ball=fitted")
    counts = {"fitted_throws": len(arcs), "held_out_throws": len(errors["fitted"])}
    return {
        "ball": {"settings": settings, "drag_per_m": drag, **counts, "bounce_error_m": medians, "warnings": warnings}
    }


def _settings(physics: Physics) -> dict[str, Any]:
    """Return the keys of conf/ball/default.yaml."""
    if physics.constant:
        physics = changed(physics, drag=physics.drag * physics.drag_scale, drag_scale=1.0)
    keys = ("drag", "magnus", "drag_scale", "table_restitution", "table_friction", "table_speed_kept")
    values: dict[str, Any] = {key: None if math.isnan(physics[key]) else round(float(physics[key]), 5) for key in keys}
    if not physics.constant:
        values["drag"] = values["magnus"] = None
    if physics.table_restitution_drop:
        values["table_restitution"] = [values["table_restitution"], float(physics.table_restitution_drop)]
    spin = [round(float(physics[f"spin_{axis}"]), 1) for axis in "xyz"]
    return values | {"spin": spin, "spin_spread": float(f"{physics.spin_spread:.3g}")}
