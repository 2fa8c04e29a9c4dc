"""The arm's part of `mode=identify`: set logs aside, fit to the rest, and say how well that went."""

import shlex
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mtt
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.diagnostics import POOR_ERROR_DEG, warn_if_poor, warn_if_too_little, warn_of_faults
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter, has_residual
from mtt_plugins.tools.identify.picture import draw_predictions
from mtt_plugins.tools.identify.prediction import FEWEST_ROWS, Replay, Settings, cut, evenly
from mtt_plugins.tools.identify.robot_config import write_robot_config
from mtt_plugins.tools.identify.sources import LogSettings

RECORD_MORE = "Record more with: mtt mode=record mode.what=arm"
MEND_FIRST = "The likely cause is the fault in the logs that is named above."
LONGEST_BLOCK = 25  # strokes; neighbours in time are alike, so they are set aside together
MOST_COMPARED = 2000  # pieces


@dataclass(frozen=True, kw_only=True)
class ArmSettings(LogSettings):
    holdout: Annotated[float, Field(gt=0.0, lt=1.0)]
    fit: FitSettings
    simulator: dict[str, Any]
    use_all: bool | None = False
    credit: str = ""


class ArmIdentification:
    """Building it reads and checks the input, and writes nothing."""

    def __init__(self, settings: ArmSettings, run: mtt.Run) -> None:
        self._settings, self._run = settings, run
        self._logs = settings.read()
        strokes = self._logs.strokes
        self._usable = [log for log in strokes if not log.spoiled and len(log) >= 2 * FEWEST_ROWS]
        if not self._usable:
            raise mtt.DataError(
                f"None of the {len(strokes)} strokes in mode.logs is unspoiled and at least {2 * FEWEST_ROWS} rows "
                f"long. {RECORD_MORE}"
            )
        own_columns = settings.columns is not None
        self._fitter = Fitter(run.context, settings.simulator, settings.fit, strokes[0].shape, own_columns)
        self.unfitted = self._fitter.unfitted
        if left_out := len(strokes) - len(self._usable):
            mtt.log.warning(f"Left out {left_out} of {len(strokes)} strokes that are spoiled or too short.")

    def carry_out(self) -> tuple[dict[str, Any], Settings]:
        """Write the fitted robot and its picture. Return the summary's figures, and that robot's settings."""
        run, fitter, (fitting, held_out) = self._run, self._fitter, self._split()
        gain, learned = self._settings.action_gain if self._logs.rebuilt else None, self.unfitted.is_learned
        faults = warn_of_faults(self._usable, gain, not learned, self._settings.columns is not None)
        warnings = warn_if_too_little(cut(fitting), MEND_FIRST if faults else RECORD_MORE)
        seconds, held_out_seconds = (mtt.STEP_S * sum(map(len, logs)) for logs in (fitting, held_out))
        mtt.log.info(f"Fitting the simulator to {seconds:.1f} s of motion; {held_out_seconds:.1f} s are set aside.")
        fitted = fitter.fit(fitting)
        pieces = evenly(fitted.cut(held_out), MOST_COMPARED)
        replay = Replay(pieces, run.context)
        before, after = replay.open_loop_errors(fitter.unfitted), replay.open_loop_errors(fitted)
        seen = Replay(evenly(fitted.cut(fitting), MOST_COMPARED), run.context).open_loop_errors(fitted)
        draw_predictions(run.folder, pieces, run.context, fitter.unfitted, fitted)
        mtt.log.info(f"Open-loop error on the motion set aside: {_in_words(after)}; unfitted, {_in_words(before)}.")
        remedy = MEND_FIRST if faults else self._cause(after, seen, has_residual(fitted))
        if POOR_ERROR_DEG >= after["angle_deg"] > before["angle_deg"]:
            warnings.append(f"The fitted simulator predicts worse than the unfitted one. {remedy}")
            mtt.log.warning(warnings[-1])
        warnings = faults + warnings + warn_if_poor(after, remedy)
        if learned if self._settings.use_all is None else self._settings.use_all:
            mtt.log.info("Going on to fit to all of the motion.")
            fitted = fitter.extend(self._usable, fitted)
        path, settings = write_robot_config(run.folder, fitted, self._settings.credit)
        use = f"mtt --config-dir {shlex.quote(str(path.parents[1]))} robot=fitted"
        if learned and settings["path"] is None:
            use += " and either mode=validate with further logs, or robot.path=FILE, an MJCF file with its geometry"
        mtt.log.info(f"Use it with: {use}")
        figures = {"fitted_seconds": round(seconds, 2), "held_out_seconds": round(held_out_seconds, 2)}
        errors = {"open_loop_error": after, "unfitted_open_loop_error": before, "error_on_fitted_motion": seen}
        facts = {"jumps_cut": len(self._logs.jumps), "residual": has_residual(fitted)}
        return figures | facts | errors | {"warnings": warnings}, settings

    def _split(self) -> tuple[list[ArmLog], list[ArmLog]]:
        """Set evenly spaced blocks of strokes aside, or the end of a single one."""
        logs, share = self._usable, self._settings.holdout
        if len(logs) == 1:
            border = int(np.clip(len(logs[0]) * (1 - share), FEWEST_ROWS, len(logs[0]) - FEWEST_ROWS))
            return [logs[0].part(0, border)], [logs[0].part(border)]
        blocks = np.arange(len(logs)) // int(np.clip(len(logs) // 50, 1, LONGEST_BLOCK))
        total = blocks[-1] + 1
        count = int(np.clip(round(share * total), 1, total - 1))
        aside = np.isin(blocks, ((np.arange(count) + self._run.context.rng.random()) * total / count).astype(int))
        return [logs[index] for index in np.flatnonzero(~aside)], [logs[index] for index in np.flatnonzero(aside)]

    def _cause(self, unseen: dict[str, Any], seen: dict[str, Any], corrected: bool) -> str:
        """Tell too few logs from too simple a model, and both from an arm that does not repeat itself."""
        with_networks = self.unfitted.is_twin and self._settings.fit.residual is not False
        if not (with_networks or self.unfitted.is_learned):
            return "This fit had no networks to learn what the physics misses. Leave mode.fit and mode.simulator alone."
        if seen["angle_deg"] < 0.7 * unseen["angle_deg"] or (not corrected and len(cut(self._usable)) < 50):
            return f"It follows the fitted motion to {seen['angle_deg']:.1f}°, so it needs more logs. {RECORD_MORE}"
        return (
            f"It is {seen['angle_deg']:.1f}° off even on the fitted motion, so more of the same will not "
            "help: the arm does not answer the same commands alike. Check that the logs are of one arm with one set of "
            "limits, and that no tendon or encoder slips."
        )


def _in_words(errors: dict[str, Any]) -> str:
    racket = "" if errors["racket_m"] is None else f" and {errors['racket_m']:.3f} m at the racket"
    return f"{errors['angle_deg']:.1f}° at the joints{racket}"
