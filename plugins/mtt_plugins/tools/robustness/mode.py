"""`mode=robustness`: play a saved policy with one thing changed at a time."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt_plugins.tools.report.source import source_folder
from mtt_plugins.tools.robustness import verdict
from mtt_plugins.tools.robustness.changes import Change, ChangedBalls, ChangedRobot
from mtt_plugins.tools.robustness.verdict import Row

TABLE = "robustness.csv"
ARMS = 256
MOST_STEPS = 400  # of an episode; the figures are of its first stroke, and a rally would go on for minutes

Delays = list[Annotated[float, Field(gt=0.0, le=1.0)]]
Shifts = list[Annotated[float, Field(ge=-1.0, le=1.0)]]
Angles = list[Annotated[float, Field(ge=-90.0, le=90.0)]]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Amounts:
    delay_s: Delays
    strength: list[Annotated[float, Field(ge=0.1, le=2.0)]]
    imbalance: Shifts
    start_deg: Angles
    mount_x_m: Shifts
    mount_y_m: Shifts
    mount_z_m: Shifts
    mount_turn_deg: Angles
    ball_noise_m: list[Annotated[float, Field(gt=0.0, le=1.0)]]
    ball_delay_s: Delays


@dataclass(frozen=True)
class Robustness:
    """See conf/mode/robustness.yaml for the settings."""

    episodes: Annotated[int, Field(ge=1, le=100_000)]
    tolerance: mtt.Share
    changes: Amounts

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        robot = run.config["robot"]
        config = run.config | {"robot": robot | {"num_arms": ARMS} if "num_arms" in robot else robot}
        context = replace(run.context, config=config, purpose="holdout")
        saved, loop = mtt.load_checkpoint(source_folder(run), context), mtt.StrokeLoop(context)
        if loop.robot.realtime or not loop.robot.simulated:
            raise mtt.ConfigError(
                f"mode=robustness plays thousands of strokes, and robot={robot['name']} runs in real time. "
                "Add a simulated arm, such as robot=twin or your own fit."
            )
        agent: mtt.Agent = loop.context.build("agent")
        agent.load_policy(saved["agent"])
        trials = self._trials(robot)
        run.begin(simulated=True)
        with _without_repeated_messages():
            usual, *rows = (self._play(context, agent, name, amount) for name, amount in [("none", 0.0), *trials])
        mtt.write_csv(run.folder / TABLE, Row._fields, [usual, *rows])
        facts = {key: value for key, value in loop.balls.statistics().items() if key in ("held_out", "throw_count")}
        throws = f"{loop.balls.origin} throws{' not trained on' * bool(facts.get('held_out'))}"
        verdict.draw(run.folder, f"Simulated: robot={robot['name']}, {throws}", usual, rows, self.tolerance)
        sentence = verdict.sentence(usual, rows, self.tolerance)
        _print_table([usual, *rows])
        mtt.log.info(f"{sentence}\nSee {run.folder / verdict.PICTURE}, and {TABLE} beside it.")
        figures = {"unchanged_rate": usual.rate, "mean_rate": np.mean([row.rate for row in rows]), "verdict": sentence}
        about = {"steps": saved["steps"], "robot": robot["name"], "simulated": True, "throws": loop.balls.origin}
        return about | facts | {"robustness": figures}

    def _trials(self, robot: dict[str, Any]) -> list[tuple[str, float]]:
        amounts = dict(vars(self.changes))
        if not isinstance(robot.get("start_deg"), list) and amounts.pop("start_deg"):
            mtt.log.warning(f"robot={robot['name']} has no list as start_deg, so a shifted start is not tried.")
        if not any(amounts.values()):
            raise mtt.ConfigError("mode.changes lists nothing to try. Give one, such as 'mode.changes.delay_s=[0.02]'.")
        return [(name, amount) for name, values in amounts.items() for amount in values]

    def _play(self, context: mtt.Context, agent: mtt.Agent, name: str, amount: float) -> Row:
        change, robot = Change() if name == "none" else Change(**{name: amount}), context.config["robot"]
        if change.start_deg:
            robot = robot | {"start_deg": [angle + change.start_deg for angle in robot["start_deg"]]}
        # With the same random numbers for each, the rows differ by their change alone.
        context = replace(context, generators={})
        loop = mtt.StrokeLoop(context, ChangedRobot(context.build("robot", robot), change))
        loop.balls = ChangedBalls(loop.balls, change, loop.context)
        loop.task.max_steps = min(loop.task.max_steps, MOST_STEPS)
        one_round = (loop.balls.throw_count or 1) * (loop.task.goal_count or 1)
        with loop:
            rates = mtt.Evaluation(loop, math.ceil(self.episodes / one_round) * one_round).play(agent)
        return Row(name, amount, *(rates[column] for column in Row._fields[2:]))


@contextmanager
def _without_repeated_messages() -> Iterator[None]:
    """Each loop would say again what the first has said."""
    level = mtt.log.level
    mtt.log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        mtt.log.setLevel(level)


def _print_table(rows: list[Row]) -> None:
    lines = [f"{'Change':<16}{'Amount':>8}{'Hit':>7}{'Returned':>10}{'Landing error':>15}"]
    for row in rows:
        returned = "–" if row.return_rate is None else f"{row.return_rate:.0%}"
        error = "–" if row.landing_error_m is None else f"{row.landing_error_m:.2f} m"
        lines.append(f"{row.change:<16}{row.amount:>8g}{row.hit_rate:>7.0%}{returned:>10}{error:>15}")
    mtt.log.info("\n".join(lines))
