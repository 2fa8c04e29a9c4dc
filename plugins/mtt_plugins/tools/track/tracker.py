"""From one frame of each camera to the ball's position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from mtt import Floats
from mtt_plugins.tools.track.camera import Camera, Image
from mtt_plugins.tools.track.segmentation import Segmenter
from mtt_plugins.tools.track.selection import BallSelector
from mtt_plugins.tools.track.triangulation import triangulate

Level = Annotated[float, Field(ge=0, le=255)]


def _colourful(colour: tuple[float, float, float]) -> tuple[float, float, float]:
    if max(colour) - min(colour) <= 0.25 * max(colour):
        raise ValueError("it should be the red, green and blue of a coloured ball; white and grey cannot be tracked")
    return colour


@dataclass(frozen=True)
class Detection:
    """The `mode.detection` settings; conf/mode/track.yaml explains them."""

    colour: Annotated[tuple[Level, Level, Level], AfterValidator(_colourful)]
    colour_tolerance_deg: Annotated[float, Field(gt=0, le=60)]
    contrast: Annotated[float, Field(ge=1, le=150)]
    agreement_px: Annotated[float, Field(gt=0, le=100)]


class Tracker:
    """Finds the ball in synchronised frames.

    Attributes:
        frame_sets: How many it was given.
        detections: In how many it found the ball.
        spotted: Per camera, the frames with any spot of the ball's colour.
        agreed: Per camera, the detections that it took part in.
    """

    def __init__(self, cameras: Sequence[Camera], detection: Detection, ball_radius: float, drag: float) -> None:
        self._cameras, self._detection, self._radius = cameras, detection, ball_radius
        self._warm_up()
        self._segmenters = [self._segmenter(camera.size) for camera in cameras]
        self._select = BallSelector(drag)
        self.frame_sets = self.detections = 0
        self.spotted, self.agreed = np.zeros(len(cameras), dtype=int), np.zeros(len(cameras), dtype=int)

    def __call__(self, time: float, frames: Sequence[Image | None]) -> Floats | None:
        """Return the ball's (3,) world position in m, or None. `time` is in s; a camera without a frame gives None."""
        spots = [
            np.empty((0, 3)) if frame is None else segment(frame)
            for segment, frame in zip(self._segmenters, frames, strict=True)
        ]
        tolerance, expected = self._detection.agreement_px, self._select.expected(time)
        ball = self._select(time, triangulate(self._cameras, spots, self._radius, tolerance, expected))
        self.frame_sets += 1
        self.spotted += [len(found) > 0 for found in spots]
        if ball is None:
            return None
        self.detections += 1
        self.agreed += ball.views
        return ball.position

    def _segmenter(self, size: tuple[int, int]) -> Segmenter:
        detection = self._detection
        return Segmenter(size, detection.colour, math.radians(detection.colour_tolerance_deg), detection.contrast)

    def _warm_up(self) -> None:
        """Compile the kernels now, not while the first ball flies."""
        self._segmenter((32, 32))(np.zeros((32, 32, 3), dtype=np.uint8))
        triangulate(self._cameras, [np.ones((1, 3))] * len(self._cameras), self._radius, 1.0)
