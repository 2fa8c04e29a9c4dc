"""`mode=record`: throws from the tracker, or the arm log of exploring motions, in mtt's own formats."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

import mtt
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.recordings import arm_log
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.recordings.formats.store import StoreReader, write_tracks
from mtt_plugins.tools.record.exploring import STROKE_STEPS, explore

THROWS_FILE = "throws.h5"
MOST_FAILURES = 20  # in a row


class Record:
    """See conf/mode/record.yaml for the settings."""

    def __init__(self, what: Literal["throws", "arm"], count: Annotated[int, Field(ge=1, le=10_000)]) -> None:
        self._what, self._count = what, count

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        try:
            return self._throws(run) if self._what == "throws" else self._arm(run)
        except BaseException as error:
            if run.begun:
                error.add_note(f"What was recorded is saved. Add the rest with resume={run.folder}")
            raise

    def _throws(self, run: mtt.Run) -> dict[str, Any]:
        context, path = run.context, run.folder / THROWS_FILE
        balls = context.build("ball_source") if context.config["ball_source"]["name"] == "real" else None
        if balls is None:
            raise mtt.ConfigError("Throws are recorded from the live tracker. Use ball_source=real, or mode.what=arm.")
        tracks = list(StoreReader().read(path)) if path.exists() else []
        physics, unusable, in_a_row = ball_physics(context), 0, 0
        with balls:
            run.begin()
            while len(tracks) < self._count:
                track = balls.record()
                throws, reasons = clean(track, context.scene, physics)
                if not throws:
                    mtt.log.warning(f"A throw is left out: {reasons[0]}.")
                    unusable, in_a_row = unusable + 1, in_a_row + 1
                    _require_progress(in_a_row, "throws were unusable. Check the launcher's aim and the tracker")
                    continue
                in_a_row = 0
                tracks.append(track)
                with mtt.uninterrupted():
                    write_tracks(path, tracks)
                mtt.log.info(f"Throw {len(tracks)} of {self._count}: {len(track.times)} detections.")
        mtt.log.info(f"Train on these throws with ball_source.path={path}")
        return {"recorded_throws": len(tracks), "unusable_throws": unusable, "throws": "live", **balls.statistics()}

    def _arm(self, run: mtt.Run) -> dict[str, Any]:
        settings, path = run.config["robot"], run.folder / arm_log.FILE_NAME
        # With no folder, a real arm does not also log these strokes itself.
        context = replace(run.context, purpose="eval", folder=None)
        robot: mtt.Robot = context.build("robot", settings | {"num_arms": 1} if "num_arms" in settings else None)
        logs = arm_log.read_arm_logs(path) if path.exists() else []
        good, in_a_row = sum(not log.spoiled for log in logs), 0
        rng = np.random.default_rng([context.seed, len(logs)])  # a resumed recording makes new motions
        if robot.realtime:
            minutes = max(self._count - good, 0) * mtt.robot_minutes(STROKE_STEPS, 1)
            mtt.log.info(f"This will take about {minutes:.1f} minutes on the arm (set by mode.count).")
        with robot:
            run.begin(simulated=robot.simulated)
            with arm_log.ArmLogWriter(path, {"robot": settings["name"], "simulated": robot.simulated}) as writer:
                while good < self._count:
                    for log in explore(robot, rng, 1, first=good, scene=context.scene, keep=writer.append):
                        good, in_a_row = good + (not log.spoiled), in_a_row + 1 if log.spoiled else 0
                        _require_progress(in_a_row, "strokes missed a deadline. Check the network and the load")
                        if robot.realtime:
                            mtt.log.info(f"Stroke {good} of {self._count}{' (one spoiled)' if log.spoiled else ''}.")
        mtt.log.info(f"{good} strokes of the {'simulated ' if robot.simulated else ''}arm are in {path}")
        figures = {"recorded_strokes": good, "spoiled_strokes": writer.count - good}
        return {"robot": settings["name"], "simulated": robot.simulated, **figures, **robot.statistics()}


def _require_progress(failures: int, what: str) -> None:
    if failures >= MOST_FAILURES:
        raise mtt.HardwareError(f"{failures} successive {what}.")
