"""`mode=identify`: fit the simulated arm to an arm's logs, the ball to recorded throws, and the rubber to impacts."""

import shlex
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import mtt
from mtt_plugins.rebounds.spin import SpinRebound
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.ball import identify_ball
from mtt_plugins.tools.identify.doubts import warn_if_poor, warn_if_too_little
from mtt_plugins.tools.identify.fitting import FitSettings, Fitter, has_residual
from mtt_plugins.tools.identify.picture import draw_predictions
from mtt_plugins.tools.identify.prediction import FEWEST_ROWS, Replay, cut
from mtt_plugins.tools.identify.racket import identify_racket, usable_impacts
from mtt_plugins.tools.identify.reading import read_logs
from mtt_plugins.tools.identify.robot_config import write_robot_config

RECORD_MORE = "Record more with: mtt mode=record mode.what=arm"


@dataclass(frozen=True)
class Identify:
    """See conf/mode/identify.yaml for the settings."""

    logs: mtt.UserPath | Annotated[list[mtt.UserPath], Field(min_length=1)] | None
    holdout: Annotated[float, Field(gt=0.0, lt=1.0)]
    fit: FitSettings
    simulator: dict[str, Any]
    impacts: mtt.UserPath | Annotated[list[mtt.UserPath], Field(min_length=1)] | None = None
    rubber: dict[str, Any] | None = None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if self.impacts is None:
            return self._identify_arm_and_ball(run)
        impacts = usable_impacts(self.impacts if isinstance(self.impacts, list) else [self.impacts])
        settings = {key: value for key, value in (self.rubber or {}).items() if key != "name"}
        usual = mtt.configure(SpinRebound, settings, "mode.rubber", context=run.context).rubber
        alone = self.logs is None and run.config["ball_source"].get("path") is None
        others = {} if alone else self._identify_arm_and_ball(run)
        run.begin()
        return others | identify_racket(run, impacts, usual)

    def _identify_arm_and_ball(self, run: mtt.Run) -> dict[str, Any]:
        has_throws = run.config["ball_source"].get("path") is not None
        if self.logs is None:
            if not has_throws:
                raise mtt.ConfigError(
                    "mode=identify has nothing to fit to. Give arm logs as mode.logs=PATH, "
                    "recorded throws as ball_source.path=PATH, racket impacts as mode.impacts=PATH, or several."
                )
            return identify_ball(run)
        fitter = Fitter(run.context, self.simulator, self.fit)
        fitting, held_out = self._split(read_logs(self.logs if isinstance(self.logs, list) else [self.logs]), run)
        ball = identify_ball(run) if has_throws else {}
        run.begin()
        return ball | {"arm": self._identify_arm(run, fitter, fitting, held_out)}

    def _split(self, logs: list[ArmLog], run: mtt.Run) -> tuple[list[ArmLog], list[ArmLog]]:
        """Set whole logs aside, or the end of a single one."""
        usable = [log for log in logs if not log.spoiled and len(log) >= 2 * FEWEST_ROWS]
        if not usable:
            raise mtt.DataError(
                f"None of the {len(logs)} strokes in mode.logs is unspoiled and at least {2 * FEWEST_ROWS} rows long. "
                + RECORD_MORE
            )
        if len(usable) < len(logs):
            mtt.log.warning(f"Left out {len(logs) - len(usable)} of {len(logs)} strokes that are spoiled or too short.")
        if len(usable) == 1:
            rows = usable[0].rows()
            border = int(np.clip(len(rows) * (1 - self.holdout), FEWEST_ROWS, len(rows) - FEWEST_ROWS))
            return [ArmLog.from_rows(rows[:border])], [ArmLog.from_rows(rows[border:])]
        count = int(np.clip(round(self.holdout * len(usable)), 1, len(usable) - 1))
        aside = set(run.context.rng.permutation(len(usable))[:count].tolist())
        return [log for index, log in enumerate(usable) if index not in aside], [usable[i] for i in sorted(aside)]

    def _identify_arm(
        self, run: mtt.Run, fitter: Fitter, fitting: list[ArmLog], held_out: list[ArmLog]
    ) -> dict[str, Any]:
        warnings = warn_if_too_little(cut(fitting), RECORD_MORE)
        seconds, held_out_seconds = (mtt.STEP_S * sum(map(len, logs)) for logs in (fitting, held_out))
        mtt.log.info(f"Fitting the simulator to {seconds:.1f} s of motion; {held_out_seconds:.1f} s are set aside.")
        settings = fitter.fit(fitting)
        path = write_robot_config(run.folder, settings)
        pieces = cut(held_out)
        replay = Replay(pieces, run.context)
        before, after = replay.open_loop_errors(self.simulator), replay.open_loop_errors(settings)
        draw_predictions(run.folder, pieces, run.context, self.simulator, settings)
        mtt.log.info(
            f"Open-loop error on the motion set aside: {after['angle_deg']:.1f}° at the joints and "
            f"{after['racket_m']:.3f} m at the racket; unfitted, {before['angle_deg']:.1f}° and "
            f"{before['racket_m']:.3f} m."
        )
        if after["angle_deg"] > before["angle_deg"]:
            warnings.append(f"The fitted simulator predicts worse than the unfitted one. {RECORD_MORE}")
            mtt.log.warning(warnings[-1])
        else:
            warnings += warn_if_poor(after["angle_deg"], RECORD_MORE)
        mtt.log.info(f"Use it with: mtt --config-dir {shlex.quote(str(path.parents[1]))} robot=fitted")
        return {
            "fitted_seconds": round(seconds, 2),
            "held_out_seconds": round(held_out_seconds, 2),
            "residual": has_residual(settings),
            "open_loop_error": after,
            "unfitted_open_loop_error": before,
            "warnings": warnings,
        }
