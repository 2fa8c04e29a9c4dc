"""From where the player and the video look. A camera is a (3, 4) projection onto a picture of width 1."""

import itertools
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from mtt import Floats, Scene
from mtt_plugins.tools.stage.scenery import Arm

View: TypeAlias = Literal["corner", "side", "top", "arm"]

ASPECT = 16 / 9
CAPTION_HEIGHT = 0.04  # of the picture's width, kept free at its top
HIGHEST_BALL_M = 1.0  # a lob may leave the picture
LOWEST_ROD_M = -0.3  # and so may the foot of a stand
_EYES: dict[View, tuple[float, float, float]] = {  # from the middle of what is shown
    "corner": (3.1, -3.3, 1.45),
    "side": (9.0, 0.0, 2.0),
    "top": (0.01, 0.0, 14.0),
    "arm": (1.1, -2.6, 0.7),
}


def cameras(scene: Scene, arms: Sequence[Arm], balls: Sequence[Floats], margin: float = 0.0) -> dict[View, Floats]:
    """Return each view, filled by the table, these arms with `margin` m around them, and these (T, 3) balls' paths."""
    x, y = scene.table_width / 2, scene.table_length / 2
    table = np.array(list(itertools.product((-x, x), (-y, y), (-0.08, 0.0))))
    outlines = [_outline(arm, margin) for arm in arms]
    ball = np.concatenate(balls)
    ball = ball[(abs(ball[:, 0]) < x) & (abs(ball[:, 1]) < y) & (ball[:, 2] > 0) & (ball[:, 2] < HIGHEST_BALL_M)]
    whole = np.concatenate([table, ball, *outlines])
    own = np.concatenate([one for one in outlines if one[:, 1].mean() * outlines[0][:, 1].mean() >= 0])
    return {view: _fitted(np.array(eye), own if view == "arm" else whole) for view, eye in _EYES.items()}


def project(camera: Floats, points: Floats) -> Floats:
    """Return (..., 2) picture coordinates, right and down, of (..., 3) points."""
    seen = points @ camera[:, :3].T + camera[:, 3]
    return seen[..., :2] / np.maximum(seen[..., 2:], 0.1)  # a ball may fly past the camera


def focal_length(camera: Floats) -> float:
    """Return the size in the picture of one metre, seen from one metre away."""
    return float(np.linalg.norm(np.cross(camera[0, :3], camera[2, :3])))


def _outline(arm: Arm, margin: float) -> Floats:
    around = (1.3 * np.linalg.norm(arm.along[0]) + margin) * np.concatenate([np.eye(3), -np.eye(3)])
    parts = [arm.racket[:, None] + around]
    if arm.links is not None and arm.mount is not None:
        parts += [arm.links, arm.mount.muscles[:, :, None] + 0.1 * np.sign(around)]
    if arm.rods is not None:
        parts += [np.maximum(arm.rods["ends"], (-np.inf, -np.inf, LOWEST_ROD_M))]
    return np.concatenate([part.reshape(-1, 3) for part in parts])


def _fitted(offset: Floats, shown: Floats) -> Floats:
    eye = (shown.min(axis=0) + shown.max(axis=0)) / 2 + offset
    forward = -offset / np.linalg.norm(offset)
    right = np.cross(forward, (0.0, 0.0, 1.0))
    right /= np.linalg.norm(right)
    rotation = np.array([right, np.cross(forward, right), forward])
    pose = np.column_stack([rotation, -rotation @ eye])
    seen = project(pose, shown)
    low, high, size = seen.min(axis=0), seen.max(axis=0), np.array([1.0, 1.0 / ASPECT - CAPTION_HEIGHT])
    zoom = 0.95 * (size / (high - low)).min()
    shift = size / 2 + (0.0, CAPTION_HEIGHT) - zoom * (low + high) / 2
    return np.array([[zoom, 0.0, shift[0]], [0.0, zoom, shift[1]], [0.0, 0.0, 1.0]]) @ pose
