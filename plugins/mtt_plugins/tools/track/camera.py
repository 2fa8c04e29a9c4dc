"""A pinhole camera with OpenCV's lens distortion, placed in the world frame."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from mtt import Floats

Image: TypeAlias = NDArray[Any]  # (height, width, 3) uint8, in OpenCV's order: blue, green, red


@dataclass(frozen=True)
class Camera:
    """Pixels are (u, v): rightwards and downwards from the centre of the top left pixel."""

    size: tuple[int, int]  # width and height, px
    matrix: Floats  # (3, 3) focal lengths and principal point, px
    distortion: Floats  # OpenCV's k1, k2, p1, p2, ...
    rotation: Floats  # (3, 3) from the world's axes to the camera's
    position: Floats  # (3,) m

    @property
    def focal(self) -> float:
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2

    def project(self, points: Floats) -> Floats:
        """Return the (N, 2) pixels of (N, 3) world points in front of the camera."""
        local = (points - self.position) @ self.rotation.T
        pixels, _ = cv2.projectPoints(local, np.zeros(3), np.zeros(3), self.matrix, self.distortion)
        return np.asarray(pixels, dtype=np.float64).reshape(-1, 2)

    def rays(self, pixels: Floats) -> Floats:
        """Return the (N, 3) unit directions, in the world frame, in which the camera sees (N, 2) pixels."""
        points = np.array(pixels, dtype=np.float64).reshape(-1, 1, 2)  # OpenCV misreads integers and float16
        local = np.ones((len(points), 3))
        local[:, :2] = cv2.undistortPoints(points, self.matrix, self.distortion).reshape(-1, 2)
        return local @ self.rotation / np.sqrt((local * local).sum(axis=1, keepdims=True))
