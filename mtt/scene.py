"""The geometry that all plugins share.

The world frame has its origin at the centre of the table top: x across, y towards the opponent, z up.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

STEP_S = 0.01  # one control step: the paper's 100 Hz
JOINTS = 4  # this and the next are the defaults: a robot states its own
MUSCLES = 8  # interleaved: 2j is the agonist of joint j, 2j + 1 its antagonist


@dataclass(frozen=True)
class Scene:
    """Sizes and places in metres, from the `scene` config."""

    table_length: PositiveFloat
    table_width: PositiveFloat
    net_height: PositiveFloat
    net_width: PositiveFloat
    ball_radius: PositiveFloat
    racket_radius: PositiveFloat
    shoulder: tuple[float, float, float]
    upper_arm: PositiveFloat
    forearm: PositiveFloat
    mount_deg: tuple[float, float, float] = (0.0, 0.0, 0.0)
    contact_ahead: float = 0.08
    table_faults: bool = True

    @property
    def mount(self) -> NDArray[np.float64]:
        """The (3, 3) rotation from an upright arm's axes to the world's: about x, then y, then z."""
        (cx, cy, cz), (sx, sy, sz) = np.cos(np.radians(self.mount_deg)), np.sin(np.radians(self.mount_deg))
        about_x, about_y = np.array([[[1, 0, 0], [0, cx, -sx], [0, sx, cx]], [[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]]])
        return np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]]) @ about_y @ about_x

    @property
    def reach(self) -> float:
        """Greatest distance from the shoulder to the centre of a ball that the racket can touch, m."""
        return self.upper_arm + self.forearm + self.racket_radius + self.ball_radius

    def on_opponents_half(self, x: float, y: float) -> bool:
        return abs(x) <= self.table_width / 2 and 0.0 < y <= self.table_length / 2
