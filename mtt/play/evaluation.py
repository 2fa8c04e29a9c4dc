"""Play episodes with the policy's mean action, and write them down."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from mtt.interfaces import Agent, Columns
from mtt.play import tracing
from mtt.play.loop import StrokeLoop, Strokes
from mtt.play.policy import Actor
from mtt.play.scores import columns, rates_of
from mtt.runs.files import write_csv, write_json

log = logging.getLogger("mtt")

DEFAULT_EPISODES = 500
DEFAULT_REAL_TIME_EPISODES = 100


def planned_episodes(loop: StrokeLoop) -> int:
    """Return `eval.episodes`, or else a number that uses all throws and goals equally often."""
    one_round = (loop.balls.throw_count or 1) * (loop.task.goal_count or 1)
    wanted = DEFAULT_REAL_TIME_EPISODES if loop.robot.realtime else DEFAULT_EPISODES
    return loop.evaluation.episodes or math.ceil(wanted / one_round) * one_round


class Evaluation:
    """One evaluation. Its results stay available if `play` is cut short, because real strokes are dear."""

    def __init__(self, loop: StrokeLoop, episodes: int | None = None) -> None:
        self.loop = loop
        self.spoiled = 0
        throws = loop.balls.throw_count or 1
        self.episodes = episodes or planned_episodes(loop)
        if episodes is None and self.episodes < throws:
            log.warning(f"eval.episodes={self.episodes} covers only some of the {throws} throws. Raise it to use all.")
        self._batches: list[Strokes] = []
        self._tracer = tracing.Tracer(loop)

    def play(self, agent: Agent) -> dict[str, Any]:
        """Inside the loop's `with` block, play the episodes and return their `rates`."""
        loop = self.loop
        loop.task.meet(agent)
        loop.restart()
        played, actor = 0, Actor(agent)
        # Counting the first strokes to begin, not the first to end, keeps short strokes from being favoured.
        while played < self.episodes:
            _, strokes = loop.step(actor(loop.observe(), loop.began))
            self._tracer.note(strokes, self.spoiled)
            if strokes is not None and strokes.spoiled:
                self.spoiled += len(strokes.serials)
            elif strokes is not None:
                self._batches.append(strokes)
                played += int((strokes.serials < self.episodes + self.spoiled).sum())
                if loop.robot.realtime and played % 10 == 0:
                    log.info(f"Evaluated {played} of {self.episodes} strokes.")
        return self.rates()

    def rates(self) -> dict[str, Any]:
        spoiled = {"spoiled_strokes": self.spoiled} if self.loop.robot.realtime else {}
        return {**rates_of(*self._tables(), self.loop), **spoiled}

    def write(self, folder: Path) -> None:
        """Write `episodes.csv`, `strokes.json` and the task's own files, for the episodes played so far."""
        if not self._batches:
            return
        table, own = self._tables()
        cells = {
            "throw": table["throw"],
            "hit": table["hit"].astype(int),
            "returned": table["returned"].astype(int) if self.loop.balls.lands else [None] * len(table["hit"]),
            "land_x_m": table["landing"][:, 0].round(5),
            "land_y_m": table["landing"][:, 1].round(5),
            "ball_speed_mps": table["ball_speed"].round(5),
            "reward": table["reward"].round(6),
        }
        if self.loop.task.goal_count != 1:
            cells |= {"target_x_m": table["target"][:, 0].round(5), "target_y_m": table["target"][:, 1].round(5)}
        for name, values in own.items():
            kind = values.dtype.kind
            cells.setdefault(name, values.astype(int) if kind == "b" else values.round(5) if kind == "f" else values)
        write_csv(folder / "episodes.csv", list(cells), zip(*cells.values(), strict=True))
        self.loop.task.write(folder, table["serial"])

        facts = ("throw", "hit", "returned", "landing", "target", "struck")
        traces = [
            {key: table[key][row] for key in facts} | self._tracer.stroke(serial)
            for row, serial in enumerate(table["serial"][: tracing.TRACED_STROKES])
            if serial < tracing.TRACED_STROKES + self.spoiled
        ]
        write_json(folder / "strokes.json", {"format": tracing.FORMAT, "strokes": traces}, indent=None)

    def _tables(self) -> tuple[Columns, Columns]:
        outcomes = [strokes.outcome for strokes in self._batches]
        table, own = columns(self._batches)
        table["serial"] = np.concatenate([strokes.serials for strokes in self._batches])
        table["throw"] = np.array([name for outcome in outcomes for name in outcome.throws], dtype=object)
        table["struck"] = np.concatenate(
            [np.full((len(o.arms), 9), np.nan) if o.struck is None else o.struck for o in outcomes]
        )
        order = np.argsort(table["serial"])[: self.episodes]
        return {key: table[key][order] for key in table}, {key: own[key][order] for key in own}
