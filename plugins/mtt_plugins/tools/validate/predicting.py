"""Start any simulated robot where logs start, as nearly as it allows, and give it their commands."""

import functools
import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.prediction import Motion, best_guess, follow, stacked

MOST_ARMS, MOST_ROWS = 256, 1_000_000  # in one batch


@dataclass(frozen=True)
class Prediction:
    log: ArmLog
    angles: Floats  # (T, joints) rad; the first row is the log's
    pressures: Floats  # (T, muscles)
    racket_errors: Floats | None  # (T,) m; None if the robot does not say where its links are


class Predictor:
    def __init__(self, context: mtt.Context) -> None:
        self._context, self._settings = replace(context, purpose="eval", folder=None), context.config["robot"]
        self._name = f"robot={self._settings['name']}"
        refusal = (
            f"{self._name} is no simulated arm, and mode=validate moves no real one. Choose one such as robot=twin."
        )
        if "safety" in self._settings:  # a real arm would first ask for settings that are of no use here
            raise mtt.ConfigError(refusal)
        self._robot = self._build(1)
        if self._robot.realtime or not self._robot.simulated:
            raise mtt.ConfigError(refusal)
        self._placeable = type(self._robot).place is not mtt.Robot.place
        self.starts_from_logs = self._placeable or "start_deg" in self._settings

    def check(self, log: ArmLog) -> None:
        robot = self._robot
        if log.shape != (robot.num_joints, robot.num_muscles):
            raise mtt.ConfigError(
                f"The arm in {log.name} has {log.shape[0]} joints and {log.shape[1]} muscles, but {self._name} has "
                f"{robot.num_joints} and {robot.num_muscles}. Choose the robot that models that arm."
            )
        if not self.starts_from_logs:
            mtt.log.warning(
                f"{self._name} has no method `place` and no key start_deg, so it begins each stroke at its own start "
                "posture and not at the log's. The errors include that difference."
            )

    def predict(self, logs: Sequence[ArmLog]) -> list[Prediction]:
        """Return a prediction for each log, in their order.

        A batch runs for as long as its longest log, so it takes none that is less than half as long.
        """
        waiting, done = deque(sorted(range(len(logs)), key=lambda index: -len(logs[index]))), {}
        build = functools.lru_cache(1)(self._build)
        while waiting:
            longest = len(logs[waiting[0]])
            candidates = itertools.islice(waiting, min(MOST_ARMS, max(MOST_ROWS // longest, 1)))
            size = sum(2 * len(logs[index]) >= longest for index in candidates)
            if self._placeable or not self.starts_from_logs:
                robot = build(size)
                size = robot.num_arms
            else:
                start = {"start_deg": np.degrees(logs[waiting[0]].angles[0]).tolist(), "start_spread_deg": 0.0}
                robot, size = self._build(1, **start), 1
            batch = [waiting.popleft() for _ in range(min(size, len(waiting)))]
            motion = self._motion(robot, stacked([logs[index] for index in np.resize(batch, robot.num_arms)]))
            for arm, index in enumerate(batch):
                log = logs[index]
                angles, pressures = motion.angles[: len(log), arm], motion.pressures[: len(log), arm]
                self._context.checked("robot", "angles", angles, log.angles.shape)
                done[index] = Prediction(log, angles, pressures, self._racket_errors(angles, log.angles))
        return [done[index] for index in range(len(logs))]

    def _build(self, num_arms: int, **changes: Any) -> mtt.Robot:
        changes = {key: value for key, value in (changes | {"num_arms": num_arms}).items() if key in self._settings}
        return self._context.build("robot", self._settings | changes)

    def _motion(self, robot: mtt.Robot, log: Motion) -> Motion:
        with robot:
            robot.reset(np.arange(robot.num_arms))
            return best_guess(robot, log) if self._placeable else follow(robot, log)

    def _racket_errors(self, ours: Floats, theirs: Floats) -> Floats | None:
        first, second = (self._robot.links(angles) for angles in (ours, theirs))
        if first is not None and second is not None:
            return np.linalg.norm(first[:, -1] - second[:, -1], axis=1)
        if ours.shape[1] != mtt.JOINTS or self._settings["name"] == "learned":
            return None
        return np.linalg.norm(
            np.subtract(*(racket_pose(each, self._context.scene)[0] for each in (ours, theirs))), axis=1
        )
