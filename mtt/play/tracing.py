"""`strokes.json`: the first episodes of an evaluation, step by step, for reports and videos."""

import copy
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from mtt.interfaces import ArmState, Floats, Robot, State
from mtt.play.loop import StrokeLoop, Strokes

FORMAT = 1
TRACED_STROKES = 8
MOST_STEPS = 1500  # of one episode; a long rally is cut short
FOLLOW_THROUGH_STEPS = 40


class Tracer:
    def __init__(self, loop: StrokeLoop) -> None:
        self._loop = loop
        self._frames: dict[int, list[dict[str, Any]]] = defaultdict(list)  # by serial number
        self._ends: dict[int, tuple[int, State]] = {}  # the arm's index, and the robot's state as its stroke ended

    def note(self, ended: Strokes | None, spoiled: int) -> None:
        """Call after each step. Each spoiled stroke so far makes room for another."""
        loop = self._loop
        for index in np.flatnonzero(loop.serials < TRACED_STROKES + spoiled).tolist():
            frames = self._frames[loop.serials[index]]
            if len(frames) < MOST_STEPS:
                frame = {**loop.arm.frame(index), "ball": loop.ball[index, :3], **loop.task.frame(index)}
                frames.append(copy.deepcopy(frame))
                if ended is not None and index in ended.outcome.arms and not loop.robot.realtime:
                    self._ends[loop.serials[index]] = index, copy.deepcopy(loop.robot.state_dict())

    def stroke(self, serial: int) -> dict[str, Any]:
        """Return an episode's arrays, each with a row for every step."""
        frames = self._frames[serial]
        stroke = self._stacked(frames)
        if len(slides := self._loop.robot.slides):
            stroke["slides"] = list(slides)
        if "ball" in self._loop.task.frame(0):
            stroke["whole_flight"] = True
        elif following := self._follow_through(serial, frames[0]["desired"], frames[-1]["desired"]):
            stroke["follow_through"] = self._stacked(following)
        return stroke

    def _follow_through(self, serial: int, first: Floats, last: Floats) -> list[dict[str, Any]]:
        """A simulated stroke ends at contact. A spare robot goes on from there, as the pressures ease off."""
        index, state = self._ends.get(serial, (0, {}))
        if not state:
            return []
        spare: Robot = replace(self._loop.context, generators={}).build("robot")
        if type(spare) is not type(self._loop.robot) or spare.num_arms != self._loop.num_arms:
            return []  # the loop was given a robot that the config does not describe
        with spare:
            arm: ArmState = spare.reset(np.arange(spare.num_arms))
            spare.load_state_dict(copy.deepcopy(state))
            frames = []
            for desired in np.linspace(last, first, FOLLOW_THROUGH_STEPS):
                arm = spare.step(np.tile(desired, (spare.num_arms, 1)))
                frames.append(copy.deepcopy(arm.frame(index)))
        return frames

    def _stacked(self, frames: list[dict[str, Any]]) -> dict[str, Any]:
        stacked: dict[str, Any] = {}
        for key, value in frames[0].items():
            rows = [frame[key] for frame in frames]
            stacked[key] = self._stacked(rows) if isinstance(value, dict) else np.array(rows, np.float64).round(4)
        if "angles" in stacked and "links" not in stacked:
            links = self._loop.robot.links(stacked["angles"])
            stacked |= {} if links is None else {"links": np.round(links, 4)}
            if (rods := self._loop.robot.rods(stacked["angles"])) is not None:
                stacked["rods"] = {key: np.round(np.asarray(values), 3) for key, values in rods.items()}
        return stacked
