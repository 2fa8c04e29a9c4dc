"""What the report's player and the video both show around a stroke, and from where they look."""

import itertools
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from mtt import Floats, Scene

View: TypeAlias = Literal["corner", "side", "top"]

TABLE_HEIGHT = 0.76  # m; only the legs need it
ASPECT = 16 / 9
SWING_STEPS = 20  # of the racket's path that trail behind it
COLOURS = {
    "background": "#f3f5f8",
    "ink": "#1c2430",
    "faint": "#d5dae2",
    "floor": "#e7ebf0",
    "frame": "#9aa4b2",
    "table": "#2a5d9f",
    "shadow": "#1d4577",
    "line": "#ffffff",
    "net": "#c7d3e4",
    "arm": "#46505f",
    "racket": "#c8322f",
    "swing": "#e6a9a8",
    "ball": "#f28a1a",
    "throw": "#f5bd7f",
    "target": "#ffe14d",
    "agonist": "#0072b2",
    "antagonist": "#d55e00",
}
_EYES: dict[View, tuple[float, float, float]] = {
    "corner": (4.4, -4.6, 2.5),
    "side": (9.0, 0.0, 2.0),
    "top": (0.01, 0.0, 14.0),
}


@dataclass(frozen=True)
class Shape:
    points: Floats  # (P, 3) m
    colour: str
    width: float = 0.0  # m, of a line; 0 fills the outline


def furniture(scene: Scene) -> list[Shape]:
    """Return the table, the net and the arm's stand, in the order of painting."""
    x, y, net_x, net_z = scene.table_width / 2, scene.table_length / 2, scene.net_width / 2, scene.net_height
    top = [(-x, -y, 0), (x, -y, 0), (x, y, 0), (-x, y, 0)]
    feet = itertools.product((-0.8 * x, 0.8 * x), (-0.8 * y, 0.8 * y))
    shapes: list[tuple[list, str, float]] = [
        ([(a, b, -TABLE_HEIGHT) for a, b, _ in top], "floor", 0.0),  # the table's shadow
        *(([(*foot, -TABLE_HEIGHT), (*foot, -0.03)], "frame", 0.035) for foot in feet),
        ([(a, b, -0.035) for a, b, _ in top], "shadow", 0.0),
        (top, "table", 0.0),
        ([*top, top[0]], "line", 0.012),
        ([(0, -y, 0), (0, y, 0)], "line", 0.005),
        *(([(a, 0, 0), (a, 0, net_z)], "net", 0.003) for a in np.linspace(-net_x, net_x, 37)),
        *(([(-net_x, 0, z), (net_x, 0, z)], "net", 0.003) for z in np.linspace(0, net_z, 4)),
        ([(-net_x, 0, 0), (-net_x, 0, net_z), (net_x, 0, net_z), (net_x, 0, 0)], "frame", 0.012),
        ([(*scene.shoulder[:2], -TABLE_HEIGHT), scene.shoulder], "frame", 0.07),
    ]
    return [Shape(np.array(points, dtype=float), COLOURS[colour], width) for points, colour, width in shapes]


def cameras(scene: Scene) -> dict[View, Floats]:
    """Return each view's (3, 4) projection onto a picture of width 1, which shows the table and the arm's reach."""
    x, y = scene.net_width / 2, scene.table_length / 2
    reach = np.array(scene.shoulder) + 0.85 * scene.reach * np.array([(0, -1, 0), (0, 0, 1), (-1, 0, 0), (1, 0, 0)])
    above = [(0.0, y / 2, 1.2)]  # leaves room for a throw's arc under the video's captions
    shown = np.concatenate([list(itertools.product((-x, x), (-y, y + 0.15), (-0.3, 0.3))), reach, above])
    return {view: _fitted_camera(np.array(eye), shown) for view, eye in _EYES.items()}


def project(camera: Floats, points: Floats) -> Floats:
    """Return (..., 2) picture coordinates, right and down, of (..., 3) points."""
    seen = points @ camera[:, :3].T + camera[:, 3]
    return seen[..., :2] / np.maximum(seen[..., 2:], 0.1)  # a ball may fly past the camera


def magnification(camera: Floats, point: Floats) -> float:
    """Return the size in the picture of one metre at a (3,) point."""
    focal_length = np.linalg.norm(np.cross(camera[0, :3], camera[2, :3]))
    return float(focal_length / max(camera[2, :3] @ point + camera[2, 3], 1.0))


def _fitted_camera(eye: Floats, shown: Floats) -> Floats:
    forward = -eye / np.linalg.norm(eye)
    right = np.cross(forward, (0.0, 0.0, 1.0))
    right /= np.linalg.norm(right)
    rotation = np.array([right, np.cross(forward, right), forward])
    pose = np.column_stack([rotation, -rotation @ eye])
    seen = project(pose, shown)
    low, high, size = seen.min(axis=0), seen.max(axis=0), np.array([1.0, 1.0 / ASPECT])
    zoom = 0.96 * (size / (high - low)).min()
    shift = size / 2 - zoom * (low + high) / 2
    return np.array([[zoom, 0.0, shift[0]], [0.0, zoom, shift[1]], [0.0, 0.0, 1.0]]) @ pose
