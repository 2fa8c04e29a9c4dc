"""Notice from the tracked ball that a calibration no longer holds, as when a camera has been knocked."""

import itertools
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.physics.flight import GRAVITY
from mtt_plugins.tools.track.camera import Camera
from mtt_plugins.tools.track.triangulation import Sighting

_BATCH, _FEWEST = 500, 8  # detections that are judged together
_SIDE, _LONGEST_S = 4, 0.15  # detections on each side of a bounce, and the most time that all of them may take
_LEAST_TURN, _ROUGHEST_M = 0.5, 0.004  # m/s down and then up; the misfit of a bounce's two sides
_NEAR_TABLE_M, _LEAST_HEIGHT_ERROR_M = 0.1, 0.008
_REMEDY = (
    "A camera has probably moved since the calibration, so positions may be centimetres off. Compare the table with "
    "its outline in the pictures camera_N.png, and calibrate again."
)


class Disagreement:
    """Warns once, as soon as it is sure, so that a live stream is not wrong for hours.

    Rays to one ball must meet. A camera that moves within the plane of two rays leaves them meeting, at a wrong
    place; that shows in the height at which the ball bounces.

    Args:
        allowed_px: For each camera, how far apart its calibration's own errors may put two rays.
    """

    def __init__(
        self, cameras: Sequence[Camera], names: Sequence[str], allowed_px: Sequence[float], scene: mtt.Scene
    ) -> None:
        self._names, self._allowed, self._scene = names, np.array(allowed_px), scene
        self._origins, self._focals = np.array([c.position for c in cameras]), np.array([c.focal for c in cameras])
        self._sightings: list[Sighting] = []
        self._path: deque[tuple[float, ...]] = deque(maxlen=2 * _SIDE + 1)  # times and positions
        self._heights: deque[float] = deque(maxlen=5)  # of the last bounces, above where they should be, m
        self.warning: str | None = None

    def note(self, time: float, ball: Sighting) -> None:
        if self.warning is not None:
            return
        self._sightings.append(ball)
        self._path.append((time, *ball.position.tolist()))
        if len(self._path) > 2 * _SIDE and min(self._path, key=lambda row: row[3]) is self._path[_SIDE]:
            self._note_bounce(np.array(self._path))
        if len(self._sightings) == _BATCH:
            self.judge(fewest_bounces=3)

    def judge(self, fewest_bounces: int = 1) -> None:
        """Warn of what the detections since the last call show."""
        if self.warning is None and (finding := self._rays_apart() or self._bounces_off(fewest_bounces)):
            self.warning = finding
            mtt.log.warning(finding)
        self._sightings.clear()

    def _rays_apart(self) -> str | None:
        if len(self._sightings) < _FEWEST:
            return None
        views, positions = np.array([s.views for s in self._sightings]), np.array([s.position for s in self._sightings])
        origins, rays = np.array([s.origins for s in self._sightings]), np.array([s.rays for s in self._sightings])
        pixel_m = np.linalg.norm(positions[:, None] - origins, axis=2) / self._focals
        apart = {}
        for pair in map(list, itertools.combinations(range(len(self._names)), 2)):
            normals = np.cross(rays[:, pair[0]], rays[:, pair[1]])
            sines = np.linalg.norm(normals, axis=1)
            if (both := views[:, pair].all(axis=1) & (sines > 0.05)).sum() >= max(_FEWEST, 0.1 * len(views)):
                gaps = np.abs((normals * (origins[:, pair[0]] - origins[:, pair[1]])).sum(axis=1))[both] / sines[both]
                if np.median(gaps / pixel_m[both][:, pair].mean(axis=1)) > math.hypot(*self._allowed[pair]) / 2**0.5:
                    apart[frozenset(pair)] = float(np.median(gaps))
        if not apart:
            return None
        suspects = frozenset.intersection(*apart) or frozenset.union(*apart)
        names = " and ".join(self._names[index] for index in sorted(suspects))
        return (
            f"The cameras disagree: the rays of {names} pass {1e3 * max(apart.values()):.0f} mm from "
            f"{'each other' if len(suspects) > 1 else 'those of the others'}, more than the calibration explains. "
            f"{_REMEDY} If none has moved, check that their clocks agree (mode.starts_s)."
        )

    def _note_bounce(self, path: Floats) -> None:
        """Find where the descent and the rise meet. The lowest detection may belong to either, so it is left out."""
        times, (x, y, _) = path[:, 0] - path[_SIDE, 0], path[_SIDE, 1:]
        over_table = abs(x) < self._scene.table_width / 2 and abs(y) < self._scene.table_length / 2
        turned_back = (y - path[0, 2]) * (path[-1, 2] - y) < 0  # by a racket
        if np.ptp(times) > _LONGEST_S or not over_table or turned_back:
            return
        straightened = path[:, 3] + 0.5 * GRAVITY * times**2
        ((down, before), first, *_), ((up, after), second, *_) = (
            np.polyfit(times[side], straightened[side], 1, full=True) for side in (slice(_SIDE), slice(-_SIDE, None))
        )
        if down < -_LEAST_TURN and up > _LEAST_TURN and (first + second).sum() < _SIDE * _ROUGHEST_M**2:
            when = (before - after) / (up - down)
            height = before + down * when - 0.5 * GRAVITY * when**2 - self._scene.ball_radius
            if times[_SIDE - 1] < when < times[_SIDE + 1] and abs(height) < _NEAR_TABLE_M:
                self._heights.append(float(height))

    def _bounces_off(self, fewest: int) -> str | None:
        if len(self._heights) < fewest:
            return None
        pixel_m = np.linalg.norm(self._origins, axis=1) / self._focals
        height = float(np.median(self._heights))
        if abs(height) < max(_LEAST_HEIGHT_ERROR_M, 1.5 * float(np.mean(self._allowed * pixel_m))):
            return None
        return (
            f"The cameras disagree with the table: the ball bounces {1e3 * abs(height):.0f} mm "
            f"{'above' if height > 0 else 'below'} it. {_REMEDY}"
        )
