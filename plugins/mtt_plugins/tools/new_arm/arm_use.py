"""The one place where `new_arm` moves the arm: it logs and counts every stroke."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt_plugins.recordings.arm_log import FILE_NAME, ArmLog, ArmLogWriter, arm_row, read_arm_logs
from mtt_plugins.tools.record.exploring import FASTEST, STROKE_STEPS, explore

MAX_SPOILED_IN_A_ROW = 10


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
        self._before_stroke, self._folder = before_stroke, context.folder
        self._journal: ArmLogWriter | None = None
        self._fastest = FASTEST * min(context.config["action"]["gain"], 1.0)  # about as fast as the policy will be

    @property
    def minutes(self) -> float:
        return mtt.robot_minutes(self.steps, self.episodes)

    def explore(self, until_minutes: float) -> None:
        def stroke() -> int:
            given = (STROKE_STEPS, len(self.logs), self._fastest, self.loop.context.scene, self._keep)
            return len(next(explore(self.robot, self._rng, 1, *given))) - 1

        self._repeat(stroke, STROKE_STEPS, until_minutes)

    def try_policy(self, agent: mtt.Agent, until_minutes: float) -> dict[str, Any]:
        """Play training throws with the mean action, and return their rates under the names of training's."""
        self.loop.task.meet(agent)
        self._repeat(lambda: self._play(agent), self.loop.task.max_steps, until_minutes)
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
        self._journal = None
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
        self.logs = [ArmLog.from_rows(rows, spoiled, self.robot.num_joints) for rows, spoiled in state["logs"]]
        if self.robot.realtime and self._folder is not None and (self._folder / FILE_NAME).exists():
            # A kill may have come between a stroke and its checkpoint.
            self.logs += read_arm_logs(self._folder)[len(self.logs) :]
        self.loop.load_state_dict(state["loop"])

    def _keep(self, log: ArmLog) -> None:
        """A real stroke goes into the arm log at once, before any checkpoint tells of it."""
        with mtt.uninterrupted():
            self.logs.append(log)
            if self.robot.realtime and self._folder is not None:
                self._journal = self._journal or ArmLogWriter(self._folder / FILE_NAME)
                for unwritten in self.logs[self._journal.count :]:
                    self._journal.append(unwritten)

    def _repeat(self, stroke: Callable[[], int], most_steps: int, until_minutes: float) -> None:
        """`stroke` keeps its log, and returns the steps that it took."""
        realtime, spoiled_in_a_row = self.robot.realtime, 0
        while mtt.robot_minutes(self.steps + most_steps, self.episodes + 1) <= until_minutes:
            steps, episodes = self.steps, self.episodes
            # A simulated stop waits for the end of the stroke; a real arm stops at once.
            with nullcontext() if realtime else mtt.uninterrupted():
                if realtime:
                    self.steps, self.episodes = steps + most_steps, episodes + 1
                self._before_stroke()
                self.steps, self.episodes = steps + stroke(), episodes + 1
            spoiled_in_a_row = spoiled_in_a_row + 1 if self.logs[-1].spoiled else 0
            if spoiled_in_a_row >= MAX_SPOILED_IN_A_ROW:
                raise mtt.HardwareError(
                    f"The arm's deadlines were missed in {MAX_SPOILED_IN_A_ROW} strokes in a row. "
                    "Check the network and this computer's load."
                )

    def _play(self, agent: mtt.Agent) -> int:
        loop, actor, strokes = self.loop, mtt.Actor(agent), None
        loop.abandon()
        rows = []
        while strokes is None:
            observation = loop.observe()
            rows.append(arm_row(loop.arm))
            _, strokes = loop.step(actor(observation, loop.began), rest=False)
        if not strokes.spoiled:
            outcome = strokes.outcome
            error = np.linalg.norm(outcome.landing - strokes.goal.target, axis=1)
            self._results.append([float(one[0]) for one in (outcome.hit, outcome.returned, error, strokes.scores)])
        # A lost ball spoils the score, but not what the arm did.
        self._keep(ArmLog.from_rows(rows, loop.arm.spoiled, self.robot.num_joints))
        if self.robot.realtime:
            loop.rest(strokes)
        return len(rows)
