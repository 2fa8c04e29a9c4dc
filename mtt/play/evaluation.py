"""Play strokes with the policy's mean action, and write them down."""

import logging
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtt.interfaces import Agent, Floats
from mtt.play.loop import StrokeLoop, Strokes
from mtt.play.scores import columns, rates_of
from mtt.runs.files import write_csv, write_json

log = logging.getLogger("mtt")

DEFAULT_EPISODES = 500
DEFAULT_REAL_TIME_EPISODES = 100
TRACED_STROKES = 8  # kept step by step in strokes.json, for reports and videos
TRACE_FORMAT = 1


class Evaluation:
    """One evaluation. Its results stay available if `play` is cut short, because real strokes are dear."""

    def __init__(self, loop: StrokeLoop, episodes: int | None = None) -> None:
        self.loop = loop
        self.spoiled = 0
        throws = loop.balls.throw_count or 1
        self.episodes = episodes or loop.task.evaluation.episodes or self._default_episodes(throws)
        if episodes is None and self.episodes < throws:
            log.warning(f"eval.episodes={self.episodes} covers only some of the {throws} throws. Raise it to use all.")
        self._batches: list[Strokes] = []
        self._frames: dict[int, list[dict[str, Floats]]] = defaultdict(list)  # by serial number

    def play(self, agent: Agent) -> dict[str, Any]:
        """Inside the loop's `with` block, play the strokes and return their `rates`."""
        loop = self.loop
        loop.restart()
        played = 0
        # Counting the first strokes to begin, not the first to end, keeps short strokes from being favoured.
        while played < self.episodes:
            action = agent.act(loop.observe(), False)
            _, strokes = loop.step(action)
            self._trace()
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
        return {**rates_of(self._table(), self.loop.balls.lands), **spoiled}

    def write(self, folder: Path) -> None:
        """Write `episodes.csv` and `strokes.json` for the strokes played so far."""
        if not self._batches:
            return
        table = self._table()
        cells = {
            "throw": table["throw"],
            "hit": table["hit"].astype(int),
            "returned": table["returned"].astype(int) if self.loop.balls.lands else [None] * len(table["hit"]),
            "land_x_m": table["landing"][:, 0].round(5),
            "land_y_m": table["landing"][:, 1].round(5),
            "ball_speed_mps": table["ball_speed"].round(5),
            "reward": table["reward"].round(6),
        }
        if self.loop.task.points is None or len(self.loop.task.points) > 1:
            cells |= {"target_x_m": table["target"][:, 0].round(5), "target_y_m": table["target"][:, 1].round(5)}
        write_csv(folder / "episodes.csv", list(cells), zip(*cells.values(), strict=True))

        traces = []
        for row, serial in enumerate(table["serial"][:TRACED_STROKES]):
            frames = self._frames[serial]
            facts = {key: table[key][row] for key in ("throw", "hit", "returned", "landing", "target", "struck")}
            traces.append(facts | {key: np.round([frame[key] for frame in frames], 4) for key in frames[0]})
        write_json(folder / "strokes.json", {"format": TRACE_FORMAT, "strokes": traces}, indent=None)

    def _default_episodes(self, throws: int) -> int:
        points = self.loop.task.points
        one_round = throws * (1 if points is None else len(points))
        wanted = DEFAULT_REAL_TIME_EPISODES if self.loop.robot.realtime else DEFAULT_EPISODES
        return math.ceil(wanted / one_round) * one_round

    def _trace(self) -> None:
        loop, arm = self.loop, self.loop.arm
        for index in np.flatnonzero(loop.serials < TRACED_STROKES + self.spoiled):
            frame = {
                "angles": arm.angles[index],
                "pressures": arm.pressures[index],
                "desired": arm.desired[index],
                "racket": arm.racket_path[index, -1],
                "normal": arm.racket_normals[index, -1],
                "ball": loop.ball[index, :3],
            }
            self._frames[loop.serials[index]].append({key: np.array(value, float) for key, value in frame.items()})

    def _table(self) -> dict[str, NDArray[Any]]:
        outcomes = [strokes.outcome for strokes in self._batches]
        table = columns(self._batches)
        table["serial"] = np.concatenate([strokes.serials for strokes in self._batches])
        table["throw"] = np.array([name for outcome in outcomes for name in outcome.throws], dtype=object)
        table["struck"] = np.concatenate(
            [np.full((len(o.arms), 9), np.nan) if o.struck is None else o.struck for o in outcomes]
        )
        order = np.argsort(table["serial"])[: self.episodes]
        return {key: values[order] for key, values in table.items()}
