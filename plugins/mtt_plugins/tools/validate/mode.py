"""`mode=validate`: give a simulated arm the commands of logs, and measure how far its motion is from theirs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mtt
from mtt import STEP_S
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.diagnostics import warn_of_faults
from mtt_plugins.tools.identify.log_faults import joint_faults
from mtt_plugins.tools.identify.prediction import STROKE_STEPS
from mtt_plugins.tools.identify.sources import LogSettings
from mtt_plugins.tools.validate.picture import FILE_NAME, draw
from mtt_plugins.tools.validate.predicting import Prediction, Predictor

LONGEST_HORIZON = 100_000


@dataclass(frozen=True, kw_only=True)
class Validate(LogSettings):
    """See conf/mode/validate.yaml for the settings."""

    horizon: Annotated[int, Field(ge=1, le=LONGEST_HORIZON)] | None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        predictor, logs = Predictor(run.context), self.read(copies=True)
        usable = [log for log in logs.strokes if not log.spoiled and len(log) > 1]
        if not usable:
            raise mtt.DataError("mode.logs holds no stroke that is unspoiled and longer than a row. Give other logs.")
        if left_out := len(logs.strokes) - len(usable):
            mtt.log.warning(f"Left out {left_out} of {len(logs.strokes)} strokes that are spoiled or too short.")
        predictor.check(usable[0])
        run.begin(simulated=True)
        predictions = predictor.predict(usable)
        joints = [f"q{joint + 1}_rad" for joint in range(usable[0].shape[0])]
        mtt.write_csv(run.folder / "predictions.csv", ["log", "row", *joints], _rows(predictions))
        horizon = self.horizon or (STROKE_STEPS if self.columns is None else LONGEST_HORIZON)
        errors, name = _errors(predictions, horizon), run.config["robot"]["name"]
        draw(run.folder, name, predictions, errors)
        by_joint = ", ".join(f"{error:.1f}°" for error in errors["joints_deg"])
        racket = errors["racket_median_m"]
        mtt.log.info(
            f"robot={name} against {len(usable):,} strokes, open loop over {errors['steps']} steps: "
            f"{errors['angle_deg']:.2f}° RMS (by joint {by_joint})"
            + ("." if racket is None else f"; the racket ends {racket:.3f} m off (median).")
        )
        # A robot whose own motion looks faulty has its muscles arranged in another way, and so may its logs.
        own_columns = self.columns is not None
        paired = not own_columns and name != "learned" and not joint_faults([_as_log(each) for each in predictions])
        warnings = warn_of_faults(usable, self.action_gain if logs.rebuilt else None, paired, own_columns)
        mtt.log.info(
            f"The picture is {run.folder / FILE_NAME}, and every predicted row is in predictions.csv beside it."
        )
        facts = {"strokes": len(usable), "jumps_cut": len(logs.jumps), "started_from_logs": predictor.starts_from_logs}
        return {"robot": name, "simulated": True, "validation": facts | errors | {"warnings": warnings}}


def _as_log(prediction: Prediction) -> ArmLog:
    return replace(prediction.log, angles=prediction.angles, pressures=prediction.pressures)


def _rows(predictions: list[Prediction]) -> Iterator[list[Any]]:
    for prediction in predictions:
        log = prediction.log
        rows, guesses = np.arange(len(log)) if log.file_rows is None else log.file_rows, prediction.angles
        if log.samples is not None:
            rows, steps = log.samples
            guesses = np.column_stack([np.interp(steps, np.arange(len(log)), joint) for joint in guesses.T])
        for row, angles in zip(rows.tolist(), guesses.round(6).tolist(), strict=True):
            yield [log.name, row, *angles]


def _errors(predictions: list[Prediction], horizon: int) -> dict[str, Any]:
    """Return the errors over each log's first `horizon` steps, or as many as the longest has."""
    steps, joints = min(horizon, max(len(each.log) for each in predictions) - 1), predictions[0].log.shape[0]
    squares, counts, pressure = np.zeros((steps, joints)), np.zeros((steps, 1)), 0.0
    for each in predictions:
        errors = np.degrees(each.angles - each.log.angles)[1 : steps + 1]
        squares[: len(errors)] += np.square(errors)
        counts[: len(errors)] += 1
        pressure += np.square(each.pressures - each.log.pressures)[1 : steps + 1].mean(axis=1).sum()
    distances = [
        each.racket_errors[steps] for each in predictions if each.racket_errors is not None and len(each.log) > steps
    ]
    return {
        "steps": steps,
        "angle_deg": math.sqrt(squares.sum() / counts.sum() / joints),
        "joints_deg": np.sqrt(squares.sum(axis=0) / counts.sum()).tolist(),
        "pressure_share": math.sqrt(pressure / counts.sum()),
        "racket_median_m": float(np.median(distances)) if distances else None,
        "over_time": {
            "t_s": (STEP_S * np.arange(1, steps + 1)).round(2).tolist(),
            "joints_deg": np.sqrt(squares / counts).round(4).tolist(),
        },
    }
