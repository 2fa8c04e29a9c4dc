"""The shapes and colours of table and arms. Lengths are in m, in the world frame."""

import itertools
from dataclasses import dataclass

import numpy as np
from PIL import ImageColor

from mtt import Floats, Rods, Scene

FLOOR = -0.76
COLOURS = {
    "background": "#f3f5f8",
    "ink": "#1c2430",
    "faint": "#d5dae2",
    "floor_shadow": "#dde2ea",
    "frame": "#9aa4b2",
    "table": "#2a5d9f",
    "shadow": "#1d4577",
    "line": "#ffffff",
    "net": "#c7d3e4",
    "arm": "#566274",
    "handle": "#c99a5b",
    "racket": "#c8322f",
    "swing": "#e6a9a8",
    "ball": "#f28a1a",
    "throw": "#f5bd7f",
    "target": "#ffe14d",
    "agonist": "#0072b2",
    "antagonist": "#d55e00",
}
# What the player's script and the painter must agree on.
LOOK = {
    "floor": FLOOR,
    "first_link": 0.085,  # wide; the links taper towards the racket
    "last_link": 0.05,
    "ball_scale": 1.4,  # at its true size, a ball is lost on a slide
    "swing_steps": 20,  # of the racket's path that trail behind it
    "trail_steps": 60,  # of the ball's, where an episode holds many flights
    "contraction": 0.28,  # of a full muscle's length
    "empty_width": 0.35,  # of a full muscle's width
}
MUSCLE_LENGTH, TENDON_LENGTH, WIDEST_BANK = 0.36, 0.16, 0.46


@dataclass(frozen=True)
class Shape:
    points: Floats  # (P, 3)
    colour: str
    width: float = 0.0  # of a line; 0 fills the outline


@dataclass(frozen=True)
class Mount:
    """What holds an arm. As on the paper's robot, its muscles stand behind the shoulder and pull tendons."""

    stand: list[Shape]
    muscles: Floats  # (muscles, 2, 3): each one's fixed end, and its other end when it is empty
    muscle_width: float  # when full


@dataclass(frozen=True)
class Arm:
    """T control steps of one arm."""

    angles: Floats  # (T, joints) rad
    pressures: Floats  # (T, muscles) shares of the range
    desired: Floats  # (T, muscles)
    racket: Floats  # (T, 3) its centre
    along: Floats  # (T, 3) its radius that points away from the handle
    across: Floats  # (T, 3) its radius at right angles to that
    links: Floats | None  # (T, P, 3) from the base to the racket; None if the robot gives none
    mount: Mount | None  # None without links, and beside rods
    rods: Rods | None = None  # the arm's own shape, which is drawn in place of links and mount

    @property
    def paired(self) -> bool:
        """Whether each joint has an agonist and an antagonist."""
        return self.rods is None and self.pressures.shape[1] == 2 * self.angles.shape[1]

    @property
    def muscle_colours(self) -> list[str]:
        return [COLOURS["antagonist" if self.paired and m % 2 else "agonist"] for m in range(self.pressures.shape[1])]


def furniture(scene: Scene) -> dict[str, list[Shape]]:
    """Return table and net in three layers: what is "under" the table top, the "top", and what is "over" it."""
    x, y, net_x, net_z = scene.table_width / 2, scene.table_length / 2, scene.net_width / 2, scene.net_height
    top = [(-x, -y, 0), (x, -y, 0), (x, y, 0), (-x, y, 0)]
    feet = itertools.product((-0.8 * x, 0.8 * x), (-0.8 * y, 0.8 * y))
    under = [
        _shape([(a, b, FLOOR) for a, b, _ in top], "floor_shadow"),
        *(_shape([(*foot, FLOOR), (*foot, -0.03)], "frame", 0.04) for foot in feet),
        *(_shape([top[i - 1], top[i], (*top[i][:2], -0.04), (*top[i - 1][:2], -0.04)], "shadow") for i in range(4)),
    ]
    over = [
        _shape([*top, top[0]], "line", 0.012),
        _shape([(0, -y, 0), (0, y, 0)], "line", 0.005),
        *(_shape([(a, 0, 0), (a, 0, net_z)], "net", 0.003) for a in np.linspace(-net_x, net_x, 37)),
        *(_shape([(-net_x, 0, z), (net_x, 0, z)], "net", 0.003) for z in np.linspace(0, net_z, 4)),
        _shape([(-net_x, 0, 0), (-net_x, 0, net_z), (net_x, 0, net_z), (net_x, 0, 0)], "frame", 0.012),
    ]
    return {"under": under, "top": [_shape(top, "table")], "over": over}


def mount_of(base: Floats, muscles: int, scene: Scene, partner: bool) -> Mount:
    """Return the mount of an arm whose first link starts at the (3,) `base`. A partner faces the other way."""
    turn = np.array([-1.0, -1.0, 1.0]) if partner else np.ones(3)
    away, length = -scene.mount[:, 2] * turn, MUSCLE_LENGTH + TENDON_LENGTH
    if (base + length * away)[2] < FLOOR:
        away = np.array([0.0, -1.0, 0.0]) * turn
    sideways = (0.6, 0.8, 0.0) if abs(away[2]) > 0.5 else (0.0, 0.0, 1.0)  # so that the cameras see every muscle
    row = sideways - (sideways @ away) * away
    pitch = min(WIDEST_BANK / muscles, 0.06)
    offsets = pitch * (np.arange(muscles) - (muscles - 1) / 2)[:, None] * row / np.linalg.norm(row)
    foot = base + length * away
    held = (*foot[:2], FLOOR if away[2] < 0.5 else foot[2] + 0.05)  # a hanging arm has only a stub of a post
    stand = [
        _shape([held, foot], "frame", 0.08),
        _shape([foot, base], "faint", 0.05),
        _shape([foot + 1.1 * offsets[0], foot + 1.1 * offsets[-1]], "frame", 0.05),
    ]
    ends = np.stack([foot - 0.04 * away + offsets, base + TENDON_LENGTH * away + offsets], axis=1)
    return Mount(stand, ends, 0.95 * pitch)


def muscle_shapes(mount: Mount, pressures: Floats) -> tuple[Floats, Floats]:
    """Return the (..., muscles, 2, 3) ends and the widths at (..., muscles) pressures: full is short and thick."""
    full, (fixed, free) = pressures.clip(0.0, 1.0), mount.muscles.swapaxes(0, 1)
    pulled = free + LOOK["contraction"] * full[..., None] * (fixed - free)
    widths = mount.muscle_width * (LOOK["empty_width"] + (1 - LOOK["empty_width"]) * full)
    return np.stack(np.broadcast_arrays(fixed, pulled), axis=-2), widths


def rod_colours(rods: Rods, pressures: Floats) -> Floats:
    """Return the (..., R, 3) colours, 0 to 255, at (..., muscles) pressures: a muscle deepens as it fills."""
    empty, full = (np.array(ImageColor.getrgb(COLOURS[name])) for name in ("faint", "agonist"))
    shares = (0.25 + pressures[..., rods["muscles"], None]).clip(0.25, 1.0)
    return np.where(rods["muscles"][:, None] < 0, 255 * rods["colours"], empty + shares * (full - empty)).round()


def limb_shapes(links: Floats, racket_radius: float) -> tuple[Floats, Floats]:
    """Return the (..., P - 1, 2, 3) ends and (P - 1,) widths of (..., P, 3) links. The last stops at the handle."""
    points, back = links.copy(), links[..., -2, :] - links[..., -1, :]
    points[..., -1, :] += back / np.maximum(np.linalg.norm(back, axis=-1, keepdims=True) / (2 * racket_radius), 1.0)
    widths = np.linspace(LOOK["first_link"], LOOK["last_link"], links.shape[-2] - 1)
    return np.stack([points[..., :-1, :], points[..., 1:, :]], axis=-2), widths


def ring(centre: Floats, first: Floats, second: Floats) -> Floats:
    """Return (33, 3) points of the closed ellipse with these two radii."""
    turn = np.linspace(0.0, 2 * np.pi, 33)[:, None]
    return centre + np.cos(turn) * first + np.sin(turn) * second


def on_table(centre: Floats, radius: float) -> Floats:
    return ring(np.array([centre[0], centre[1], 0.0]), *radius * np.eye(3)[:2])


def _shape(points: list, colour: str, width: float = 0.0) -> Shape:
    return Shape(np.array(points, dtype=float), COLOURS[colour], width)
