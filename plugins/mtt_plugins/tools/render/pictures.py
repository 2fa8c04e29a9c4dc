"""Pictures of a running loop, for Gymnasium's `render_mode="rgb_array"`."""

import numpy as np

import mtt
from mtt_plugins.tools.stage.cameras import cameras
from mtt_plugins.tools.stage.following import Follower
from mtt_plugins.tools.stage.painter import Frame, Painter

WIDTH = 640
ROOM_TO_SWING_M = 0.3  # the camera is set up before the arm has moved


class LoopPictures:
    """Paints one arm. Its trails join the steps of the present episode that it was asked to paint."""

    def __init__(self, loop: mtt.StrokeLoop, index: int) -> None:
        self._loop, self._index, self._follower = loop, index, Follower(loop, index)
        self._painter: Painter | None = None
        self._serial = -1

    def __call__(self, outcome: mtt.Outcome | None) -> Frame:
        loop, scene = self._loop, self._loop.context.scene
        if loop.serials[self._index] != self._serial:
            self._serial = loop.serials[self._index]
            self._follower.frames.clear()
        self._follower.note()
        stroke = self._follower.stroke(outcome)
        if self._painter is None:
            usual_arc = np.array([[0.0, scene.table_length / 4, 0.9]])
            camera = cameras(scene, stroke.arms, [usual_arc], ROOM_TO_SWING_M)["corner"]
            self._painter = Painter(scene, camera, WIDTH, "simulated arm" if loop.robot.simulated else "real arm")
        if stroke.landed is None:
            return self._painter.frame(stroke, stroke.played - 1)
        # The episode ends at the hit, so its last picture shows the whole flight.
        return self._painter.frame(stroke, stroke.landed, stroke.outcome.capitalize())
