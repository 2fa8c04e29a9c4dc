"""What the live view takes from the stroke loop, after each step."""

import time
from typing import Any

import mtt
from mtt_plugins.tools.live.session import Session
from mtt_plugins.tools.stage.following import MOST_STEPS, Follower, present_frame

PAUSE_S = 0.2  # between two strokes that are shown


class EveryStep:
    """For an arm in real time. All drawing is left to the viewer's process."""

    def __init__(self, loop: mtt.StrokeLoop, session: Session) -> None:
        self._loop, self._session = loop, session

    def __call__(self, outcome: mtt.Outcome | None) -> None:
        frame: dict[str, Any] = present_frame(self._loop, 0)
        self._session.send("step", frame, self._loop.targets[0], outcome is not None)


class SomeStrokes:
    """A simulation outruns the eye. So the first arm is followed for one episode whenever the last has been shown."""

    def __init__(self, loop: mtt.StrokeLoop, session: Session) -> None:
        self._loop, self._session, self._follower = loop, session, Follower(loop, 0)
        self._serial, self._following = -1, False

    def __call__(self, outcome: mtt.Outcome | None) -> None:
        follower = self._follower
        if self._loop.serials[0] != self._serial:
            self._serial, self._following = self._loop.serials[0], time.monotonic() >= self._session.busy_until
            follower.frames.clear()
        if not self._following:
            return
        follower.note()
        if (outcome is not None and 0 in outcome.arms) or len(follower.frames) == MOST_STEPS:
            stroke, self._following = follower.stroke(outcome), False
            self._session.send("stroke", stroke)
            self._session.busy_until = time.monotonic() + len(stroke.ball) * mtt.STEP_S + PAUSE_S
