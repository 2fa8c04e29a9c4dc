"""A pinhole camera with OpenCV's lens distortion, placed in the world frame."""

import functools
import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from mtt import Floats
from mtt_plugins.compiling import compiled

Image: TypeAlias = NDArray[Any]  # (height, width, 3) uint8, in OpenCV's order: blue, green, red


@dataclass(frozen=True)
class Camera:
    """Pixels are (u, v): rightwards and downwards from the centre of the top left pixel."""

    size: tuple[int, int]  # width and height, px
    matrix: Floats  # (3, 3) focal lengths and principal point, px
    distortion: Floats  # OpenCV's k1, k2, p1, p2, ...
    rotation: Floats  # (3, 3) from the world's axes to the camera's
    position: Floats  # (3,) m

    @functools.cached_property
    def focal(self) -> float:
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2

    def project(self, points: Floats) -> Floats:
        """Return the (N, 2) pixels of (N, 3) world points in front of the camera."""
        local = (points - self.position) @ self.rotation.T
        pixels, _ = cv2.projectPoints(local, np.zeros(3), np.zeros(3), self.matrix, self.distortion)
        return np.asarray(pixels, dtype=np.float64).reshape(-1, 2)

    def roughly_project(self, point: Floats) -> tuple[float, float]:
        """Return the pixel of one point, with only the lens's first radial term. It is far quicker."""
        x, y, depth = (self.rotation @ (point - self.position)).tolist()
        x, y = x / max(depth, 1e-3), y / max(depth, 1e-3)
        scale, ((fx, _, u), (_, fy, v), _) = 1.0 + float(self.distortion[0]) * (x * x + y * y), self.matrix.tolist()
        return u + fx * scale * x, v + fy * scale * y

    def rays(self, pixels: Floats) -> Floats:
        """Return the (N, 3) unit directions, in the world frame, in which the camera sees (N, 2) pixels."""
        points = np.array(pixels, dtype=np.float64).reshape(-1, 1, 2)  # OpenCV misreads integers and float16
        return _directions(cv2.undistortPoints(points, self.matrix, self.distortion), self.rotation)


@compiled
def _directions(points: NDArray[Any], rotation: Floats) -> Floats:
    rays = np.empty((len(points), 3))
    for index in range(len(points)):
        x, y = points[index, 0, 0], points[index, 0, 1]
        length = math.sqrt(x * x + y * y + 1.0)
        for axis in range(3):
            rays[index, axis] = (x * rotation[0, axis] + y * rotation[1, axis] + rotation[2, axis]) / length
    return rays
