"""The one place where `new_arm` moves the arm: it logs and counts every stroke."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import mtt
from mtt_plugins.recordings.arm_log import FILE_NAME, ArmLog, ArmLogWriter, arm_row
from mtt_plugins.tools.identify.doubts import warn_if_misplaced
from mtt_plugins.tools.record.exploring import FASTEST, STROKE_STEPS, explore

MAX_SPOILED_IN_A_ROW = 10
Stroke: TypeAlias = tuple[ArmLog, int]  # and the steps that it took


class ArmUse:
    """One arm, seen through the robot interface alone. Move it inside `with arm.loop`.

    Args:
        before_stroke: Called between strokes, to save a checkpoint. A real stroke is by then counted at its greatest
            length, so that no kill can hide time that the arm has spent.
    """

    def __init__(self, context: mtt.Context, before_stroke: Callable[[], None]) -> None:
        settings = context.config["robot"]
        # Not for training: that would randomise a simulated arm, which stands for one fixed individual here.
        # Without a folder: a real-time robot would write the arm log that `write_logs` does.
        self.robot: mtt.Robot = replace(context, purpose="eval", folder=None).build(
            "robot", settings | {"num_arms": 1} if "num_arms" in settings else None
        )
        if self.robot.num_arms != 1:
            raise mtt.ConfigError(
                f"{context.describe('robot')} has {self.robot.num_arms} arms, but new_arm learns on one. Use one arm."
            )
        self.loop = mtt.StrokeLoop(context, self.robot)
        self.steps = self.episodes = 0
        self.logs: list[ArmLog] = []
        self._results: list[list[float]] = []  # hit, returned, landing error and reward of each stroke of this try
        self._rng = replace(context, kind="exploring").rng
        self._before_stroke = before_stroke
        self._fastest = FASTEST * min(context.config["action"]["gain"], 1.0)  # about as fast as the policy will be

    @property
    def minutes(self) -> float:
        return mtt.robot_minutes(self.steps, self.episodes)

    def explore(self, until_minutes: float) -> None:
        def stroke() -> Stroke:
            log = next(explore(self.robot, self._rng, 1, first=len(self.logs), fastest=self._fastest))
            return log, len(log) - 1

        self._repeat(stroke, STROKE_STEPS, until_minutes)

    def try_policy(self, agent: mtt.Agent, until_minutes: float) -> dict[str, Any]:
        """Play training throws with the mean action, and return their rates under the names of training's."""
        before = len(self.logs)
        self._repeat(lambda: self._play(agent), self.loop.task.max_steps, until_minutes)
        if len(self.logs) > before:
            warn_if_misplaced(self.loop.arm, self.loop.context.scene)
        hit, returned, error, reward = np.reshape(self._results, (-1, 4)).T
        self._results = []
        if len(hit) == 0:
            return {"episodes": 0}
        lands = self.loop.balls.lands
        return {
            "episodes": len(hit),
            "hit_rate": hit.mean(),
            "return_rate": returned.mean() if lands else None,
            "landing_error_m": error[hit > 0].mean() if lands and hit.any() else None,
            "reward": reward.mean(),
            "reward_std": reward.std(),
        }

    def write_logs(self, folder: Path) -> None:
        with ArmLogWriter(folder / FILE_NAME) as writer:
            for log in self.logs[writer.count :]:
                writer.append(log)

    def state_dict(self) -> mtt.State:
        return {
            "steps": self.steps,
            "episodes": self.episodes,
            "logs": [(log.rows(), log.spoiled) for log in self.logs],
            "results": self._results,
            "loop": self.loop.state_dict(),
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.steps, self.episodes, self._results = state["steps"], state["episodes"], state["results"]
        self.logs = [ArmLog.from_rows(rows, spoiled) for rows, spoiled in state["logs"]]
        self.loop.load_state_dict(state["loop"])

    def _repeat(self, stroke: Callable[[], Stroke], most_steps: int, until_minutes: float) -> None:
        realtime, spoiled_in_a_row = self.robot.realtime, 0
        while mtt.robot_minutes(self.steps + most_steps, self.episodes + 1) <= until_minutes:
            steps, episodes = self.steps, self.episodes
            # A simulated stop waits for the end of the stroke; a real arm stops at once.
            with nullcontext() if realtime else mtt.uninterrupted():
                if realtime:
                    self.steps, self.episodes = steps + most_steps, episodes + 1
                self._before_stroke()
                log, taken = stroke()
                self.logs.append(log)
                self.steps, self.episodes = steps + taken, episodes + 1
            spoiled_in_a_row = spoiled_in_a_row + 1 if log.spoiled else 0
            if spoiled_in_a_row >= MAX_SPOILED_IN_A_ROW:
                raise mtt.HardwareError(
                    f"The arm's deadlines were missed in {MAX_SPOILED_IN_A_ROW} strokes in a row. "
                    "Check the network and this computer's load."
                )

    def _play(self, agent: mtt.Agent) -> Stroke:
        loop, strokes = self.loop, None
        loop.abandon()
        rows = []
        while strokes is None:
            observation = loop.observe()
            # Before the step: after a stroke's last one, the loop has already brought a real arm to rest.
            rows.append(arm_row(loop.arm))
            _, strokes = loop.step(agent.act(observation, False))
        if not strokes.spoiled:
            outcome = strokes.outcome
            error = np.linalg.norm(outcome.landing - strokes.goal.target, axis=1)
            self._results.append([float(one[0]) for one in (outcome.hit, outcome.returned, error, strokes.scores)])
        # A lost ball spoils the score, but not what the arm did.
        return ArmLog.from_rows(rows, loop.arm.spoiled), len(rows)
