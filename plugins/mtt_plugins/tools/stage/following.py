"""Follow one arm of a running loop, for pictures of the present."""

from collections import deque
from typing import Any

import numpy as np

import mtt
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.tools.stage.strokes import Stroke, stroke_of

MOST_STEPS = 600  # that are kept of an episode


def present_frame(loop: mtt.StrokeLoop, index: int) -> dict[str, Any]:
    """Return one step of a trace. Its arrays are the plugins' own, which they may reuse."""
    return {**loop.arm.frame(index), "ball": loop.ball[index, :3], **loop.task.frame(index)}


def stacked(frames: list[dict[str, Any]]) -> dict[str, Any]:
    rows = {key: [frame[key] for frame in frames] for key in frames[0]}
    return {key: stacked(some) if isinstance(some[0], dict) else np.array(some) for key, some in rows.items()}


class Follower:
    def __init__(self, loop: mtt.StrokeLoop, index: int) -> None:
        self._loop, self._index, self._physics = loop, index, ball_physics(loop.context)
        self.frames: deque[dict[str, Any]] = deque(maxlen=MOST_STEPS)

    def note(self) -> None:
        self.frames.append(_copied(present_frame(self._loop, self._index)))

    def stroke(self, outcome: mtt.Outcome | None) -> Stroke:
        """Return the steps noted so far, and the ball's flight if `outcome` has just ended this arm's episode."""
        loop, trace = self._loop, stacked(list(self.frames))
        trace |= {"throw": "", "hit": False, "returned": False, "landing": [None] * 2, "struck": [None] * 9}
        trace |= {"target": loop.targets[self._index], "whole_flight": "ball" in loop.task.frame(self._index)}
        if outcome is not None and self._index in outcome.arms:
            row = list(outcome.arms).index(self._index)
            known = [key for key in ("hit", "returned", "landing", "struck") if getattr(outcome, key) is not None]
            trace |= {"throw": outcome.throws[row], **{key: getattr(outcome, key)[row] for key in known}}
        shape = {"links": loop.robot.links(trace["angles"]), "rods": loop.robot.rods(trace["angles"])}
        return stroke_of(shape | trace, loop.context.scene, self._physics)


def _copied(frame: dict[str, Any]) -> dict[str, Any]:
    return {key: _copied(value) if isinstance(value, dict) else np.array(value) for key, value in frame.items()}
