"""Pictures with which a user marks the table and checks a calibration."""

from pathlib import Path

import cv2
import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.tools.track.calibration import CORNERS, Marks, landmarks
from mtt_plugins.tools.track.camera import Camera, Image

_GREEN, _MAGENTA, _WHITE = (80, 255, 80), (255, 80, 255), (255, 255, 255)
_SUBPIXEL_BITS = 4


def save_picture(path: Path, image: Image) -> None:
    with mtt.atomic_write(path) as file:
        file.write(cv2.imencode(".png", image)[1].tobytes())


def draw_table(frame: Image, camera: Camera, marks: Marks, scene: mtt.Scene) -> Image:
    """Return `frame` with the table and net as `camera` predicts them, and the user's marks with their names."""
    image = frame.copy()
    places = {name: np.array(place) for name, place in landmarks(scene).items()}
    corners = [places[name] for name in CORNERS]
    left, right, flat = places["net_left"], places["net_right"], np.array([1.0, 1.0, 0.0])
    centre_line = ((corners[0] + corners[1]) / 2, (corners[2] + corners[3]) / 2)
    net = [(left * flat, left), (left, right), (right, right * flat), (right * flat, left * flat)]
    for start, end in [*zip(corners, corners[1:] + corners[:1], strict=True), centre_line, *net]:
        line = _fixed_point(camera.project(np.linspace(start, end, 24)))  # the lens bends it
        cv2.polylines(image, [line], False, _GREEN, 1, cv2.LINE_AA, _SUBPIXEL_BITS)
    for name, pixel in marks.pixels.items():
        centre = _fixed_point(np.array(pixel)).tolist()
        cv2.circle(image, centre, 5 << _SUBPIXEL_BITS, _MAGENTA, 1, cv2.LINE_AA, _SUBPIXEL_BITS)
        _label(image, name, pixel)
    return image


def _fixed_point(pixels: Floats) -> Image:
    return np.rint(np.clip(pixels, -1e5, 1e5) * 2**_SUBPIXEL_BITS).astype(np.int32)


def _label(image: Image, text: str, pixel: tuple[float, float]) -> None:
    scale = 0.45 * max(image.shape[1] / 640, 1.0)
    (width, height), descent = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, scale, 1)
    u = int(np.clip(pixel[0] - width / 2, 2, image.shape[1] - width - 2))
    v = int(np.clip(pixel[1] - 14, height + 2, image.shape[0] - descent - 2))
    cv2.rectangle(image, (u - 2, v - height - 2), (u + width + 2, v + descent), (0, 0, 0), cv2.FILLED)
    cv2.putText(image, text, (u, v), cv2.FONT_HERSHEY_SIMPLEX, scale, _WHITE, 1, cv2.LINE_AA)
