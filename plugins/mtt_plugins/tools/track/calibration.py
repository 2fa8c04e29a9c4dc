"""Find where a camera stands from the pixels at which it sees the table's corners."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

import cv2
import numpy as np
from pydantic import Field, PositiveFloat
from scipy.optimize import least_squares

import mtt
from mtt import Floats
from mtt_plugins.tools.track.camera import Camera

CORNERS = ("robot_left", "robot_right", "opponent_right", "opponent_left")  # anticlockwise, seen from above
NET_POSTS = ("net_left", "net_right")
MAX_SIDE_PX = 8192

# Both are shares of the picture's diagonal, so that they mean the same at any resolution: 1 px and 4 px at 640 x 480.
_CLICK_ERROR = 0.00125
_MAX_MISFIT = 0.005
# Both lie just above the worst of 200 simulated pairs of cameras whose marks are 0.5 px off.
_GAP_PER_ERROR, _LEAST_GAP = 1.75, 0.00045
_MAX_FOCAL_DOUBT = 0.15  # the share by which a click error may change a fitted focal length

Coordinate: TypeAlias = Annotated[float, Field(ge=-4 * MAX_SIDE_PX, le=4 * MAX_SIDE_PX)]
Pixel: TypeAlias = tuple[Coordinate, Coordinate]
Side: TypeAlias = Annotated[int, Field(ge=16, le=MAX_SIDE_PX)]
Focal: TypeAlias = Annotated[PositiveFloat, Field(ge=50, le=1e5)]  # the lower end catches millimetres


@dataclass(frozen=True)
class Marks:
    """One camera's entry in the calibration file. Left and right are the robot's, as it faces the opponent."""

    size: tuple[Side, Side]
    robot_left: Pixel
    robot_right: Pixel
    opponent_right: Pixel
    opponent_left: Pixel
    net_left: Pixel | None = None
    net_right: Pixel | None = None
    focal: Focal | tuple[Focal, Focal] | None = None
    centre: Pixel | None = None
    distortion: list[Annotated[float, Field(ge=-1e3, le=1e3)]] | None = None

    def __post_init__(self) -> None:
        if self.distortion is not None and len(self.distortion) not in (4, 5, 8):
            raise mtt.ConfigError(
                "distortion must hold 4, 5 or 8 numbers. Give them in OpenCV's order: k1, k2, p1, p2."
            )
        if self.distortion is not None and self.focal is None:
            raise mtt.ConfigError("distortion means nothing without its focal length. Give focal too.")

    @property
    def pixels(self) -> dict[str, Pixel]:
        return {name: getattr(self, name) for name in CORNERS + NET_POSTS if getattr(self, name) is not None}


def landmarks(scene: mtt.Scene) -> dict[str, tuple[float, float, float]]:
    """Return the world positions of the points that a user can mark, m."""
    x, y, post = scene.table_width / 2, scene.table_length / 2, scene.net_width / 2
    points = [(-x, -y, 0.0), (x, -y, 0.0), (x, y, 0.0), (-x, y, 0.0)]
    points += [(-post, 0.0, scene.net_height), (post, 0.0, scene.net_height)]
    return dict(zip(CORNERS + NET_POSTS, points, strict=True))


def calibrate(marks: Marks, scene: mtt.Scene) -> tuple[Camera, float]:
    """Return the camera that explains `marks`, and the root-mean-square distance from them to its table, px."""
    places = landmarks(scene)
    points = np.array([places[name] for name in marks.pixels])
    pixels = np.array(list(marks.pixels.values()), dtype=np.float64)
    diagonal = float(np.hypot(*marks.size))
    _check_order(pixels[:4], diagonal)
    camera, misfit, focal_doubt = _fit(marks, points, pixels)
    if misfit > _MAX_MISFIT * diagonal:
        raise mtt.DataError(
            f"no camera sees the table like this: the best fit is {misfit:.1f} px off. "
            + _remedy(marks, points, pixels, _MAX_MISFIT * diagonal)
        )
    if focal_doubt * _CLICK_ERROR * diagonal > _MAX_FOCAL_DOUBT:
        raise mtt.DataError(
            "the marks do not fix the focal length, as happens when a camera looks straight down or is far away. "
            "Give focal, or mark net_left and net_right."
        )
    return camera, misfit


def likely_error(marks: Marks, misfit: float) -> float:
    """Return how far off the marks probably are, px. The fit has hidden a part of that, most so with few marks."""
    return misfit * _hidden(marks) ** 0.5


def allowed_gap(marks: Marks, misfit: float) -> float:
    """Return how far apart, in px, the marks' errors may put two cameras' rays to one ball.

    Few marks can fit well by chance, so they are allowed more whatever their misfit.
    """
    least = _LEAST_GAP * float(np.hypot(*marks.size)) * _hidden(marks)
    return max(_GAP_PER_ERROR * likely_error(marks, misfit), least)


def _hidden(marks: Marks) -> float:
    """Return the factor by which the fit shrinks the marks' squared error."""
    given, fitted = 2 * len(marks.pixels), 7 if marks.focal is None else 6
    return given / (given - fitted)


def _check_order(corners: Floats, diagonal: float) -> None:
    sides = np.roll(corners, -1, axis=0) - corners
    following = np.roll(sides, -1, axis=0)
    turns = sides[:, 0] * following[:, 1] - sides[:, 1] * following[:, 0]  # v points down: anticlockwise is negative
    if np.abs(turns).min() < (0.01 * diagonal) ** 2:
        raise mtt.DataError("three corners lie on a line, or two on one spot. Mark all four, in whole-picture pixels.")
    if (turns > 0).all():
        raise mtt.DataError(
            "the corners are mirrored, as if seen from under the table. Left and right are the robot's as it faces "
            "the opponent, a pixel is [u, v] from the top left, and the picture must not be flipped."
        )
    if (turns > 0).any():
        raise mtt.DataError(
            f"the corners are out of order: {', '.join(CORNERS)} do not lead round the table. "
            "Two are probably swapped; left and right are the robot's at both ends."
        )


def _remedy(marks: Marks, points: Floats, pixels: Floats, limit: float) -> str:
    """Name the slip that, once undone, lets the marks fit."""
    if len(pixels) > 4:
        mirrored = points.copy()
        mirrored[4:, 0] *= -1
        if _fit(marks, mirrored, pixels)[1] <= limit:
            return "Either net_left and net_right are swapped, or the robot's end and the opponent's are."
    if _fit(marks, points[:4], np.roll(pixels[:4], 1, axis=0))[1] <= limit / 2 < _fit(marks, points[:4], pixels[:4])[1]:
        return "The names seem shifted by one corner: robot_left to robot_right must be a short side of the table."
    return "Check each mark, the table's size in `scene`, and focal. A wide-angle lens needs focal and distortion."


def _fit(marks: Marks, points: Floats, pixels: Floats) -> tuple[Camera, float, float]:
    """Return the camera, its misfit in px, and the relative error of its focal length per pixel of click error."""
    width, height = marks.size
    centre = ((width - 1) / 2, (height - 1) / 2) if marks.centre is None else marks.centre
    distortion = np.array(marks.distortion or [0.0] * 4)
    fit_focal = marks.focal is None
    focals = np.broadcast_to(np.array(width if marks.focal is None else marks.focal, dtype=np.float64), 2)

    def camera(values: Floats) -> Camera:  # rotation vector, translation, and the log of a zoom if it is fitted
        fx, fy = focals * (np.exp(np.clip(values[6], -3.0, 4.0)) if fit_focal else 1.0)
        matrix = np.array([[fx, 0.0, centre[0]], [0.0, fy, centre[1]], [0.0, 0.0, 1.0]])
        rotation = np.asarray(cv2.Rodrigues(values[:3])[0], dtype=np.float64)
        return Camera(marks.size, matrix, distortion, rotation, -rotation.T @ values[3:6])

    fits = []
    for zoom in np.log([0.5, 1.0, 2.0]) if fit_focal else [0.0]:
        matrix = camera(np.array([0.0] * 6 + [zoom])).matrix
        _, turn, shift = cv2.solvePnP(points[:4], pixels[:4], matrix, distortion, flags=cv2.SOLVEPNP_IPPE)
        start = np.nan_to_num(np.concatenate([np.ravel(turn), np.ravel(shift), [zoom] if fit_focal else []]))
        fits.append(least_squares(lambda values: (camera(values).project(points) - pixels).ravel(), start, max_nfev=60))
    best = min(fits, key=lambda fit: fit.cost)
    doubt = np.sqrt(abs(np.linalg.inv(best.jac.T @ best.jac + 1e-6 * np.eye(7))[6, 6])) if fit_focal else 0.0
    return camera(best.x), float(np.sqrt(2 * best.cost / len(points))), float(doubt)
