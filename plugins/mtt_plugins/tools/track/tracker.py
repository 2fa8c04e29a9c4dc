"""From one frame of each camera to the ball's position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from mtt import Floats
from mtt_plugins.tools.track.camera import Camera, Image
from mtt_plugins.tools.track.segmentation import NOWHERE, Segmenter
from mtt_plugins.tools.track.selection import BallSelector
from mtt_plugins.tools.track.triangulation import Sighting, triangulate

Level = Annotated[float, Field(ge=0, le=255)]
_LEAST_AGREEMENT = 0.00375  # share of the picture's diagonal: 3 px at 640 x 480
_CROWD_SPOTS, _CROWD_S = 10, 0.2  # a scene is crowded if the cameras mostly see this many spots, over this long
_AGREEMENT_PER_ERROR = 6.5  # the ball flies well above the marks, where their errors have grown
_ROUNDING_PX = 1.0  # so much of the marks' error is covered by the least agreement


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
    agreement_px: Annotated[float, Field(gt=0, le=100)] | None

    def for_calibration(self, cameras: Sequence[Camera], errors_px: Sequence[float]) -> "Detection":
        """Fill in an agreement that is not given: cameras cannot agree better than they are calibrated."""
        least = _LEAST_AGREEMENT * max(math.hypot(*camera.size) for camera in cameras)
        usual = math.sqrt(np.mean(np.square(errors_px))) - _ROUNDING_PX
        return replace(self, agreement_px=self.agreement_px or round(max(least, _AGREEMENT_PER_ERROR * usual), 1))


class Tracker:
    """Finds the ball in frames that were taken at about the same moment.

    Attributes:
        frame_sets: How many it was given.
        detections: In how many it found the ball.
        spotted: Per camera, the frames with any spot of the ball's colour.
        agreed: Per camera, the detections that it took part in.
        last: The last detection, with the rays that gave it.
    """

    def __init__(self, cameras: Sequence[Camera], detection: Detection, ball_radius: float, drag: float) -> None:
        self._cameras, self._detection, self._radius = cameras, detection, ball_radius
        self._tolerance = float(detection.for_calibration(cameras, [0.0]).agreement_px or 0.0)
        self._warm_up()
        self._segmenters = [self._segmenter(camera.size) for camera in cameras]
        self._select = BallSelector(drag)
        self._crowding, self._time = 0.0, 0.0  # a running mean, and when it was last renewed
        self.frame_sets = self.detections = 0
        self.last: Sighting | None = None
        self.spotted, self.agreed = np.zeros(len(cameras), dtype=int), np.zeros(len(cameras), dtype=int)

    def __call__(self, time: float, frames: Sequence[Image | None], lags: Floats | None = None) -> Floats | None:
        """Return the ball's (3,) world position in m at `time`, s, or None.

        A camera without a frame gives None. `lags` says how long after `time` each frame was taken, s.
        """
        flying, spots = self._select.flying(time), []
        for camera, segment, frame in zip(self._cameras, self._segmenters, frames, strict=True):
            due = NOWHERE if flying is None else camera.roughly_project(flying[0])
            spots.append(np.empty((0, 4)) if frame is None else segment(frame, due))
        self.frame_sets += 1
        self.spotted += [len(found) > 0 for found in spots]
        if sum(frame is not None for frame in frames) < 2:
            return None
        crowded = self._is_crowded(time, spots)
        for found in () if crowded else spots:
            found[:, 3] = 1.0  # looks mislead now and then, so they count only where motion alone would not do
        moved = None if lags is None or flying is None else lags[:, None] * flying[1]
        expected = self._select.expected(time)
        sightings = triangulate(self._cameras, spots, self._radius, self._tolerance, expected, moved)
        ball = self._select(time, sightings, crowded)
        if ball is None:
            return None
        self.detections += 1
        self.agreed += ball.views
        self.last = ball
        return ball.position

    def _is_crowded(self, time: float, spots: list[Floats]) -> bool:
        now = sum(len(found) >= _CROWD_SPOTS for found in spots) >= max(len(spots) - 1, 2)  # no two have a calm view
        self._crowding += (now - self._crowding) * min(abs(time - self._time) / _CROWD_S, 1.0)
        self._time = time
        return self._crowding > 0.5

    def _segmenter(self, size: tuple[int, int]) -> Segmenter:
        detection = self._detection
        return Segmenter(size, detection.colour, math.radians(detection.colour_tolerance_deg), detection.contrast)

    def _warm_up(self) -> None:
        """Compile the kernels now, not while the first ball flies."""
        self._segmenter((32, 32))(np.zeros((32, 32, 3), dtype=np.uint8))
        triangulate(self._cameras, [np.ones((1, 4))] * len(self._cameras), self._radius, 1.0)
