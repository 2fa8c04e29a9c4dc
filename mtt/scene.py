"""The geometry that all plugins share.

The world frame has its origin at the centre of the table top: x across, y towards the opponent, z up.
"""

from dataclasses import dataclass

from pydantic import PositiveFloat

STEP_S = 0.01  # one control step: the paper's 100 Hz
JOINTS = 4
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

    @property
    def reach(self) -> float:
        """Greatest distance from the shoulder to the centre of a ball that the racket can touch, m."""
        return self.upper_arm + self.forearm + self.racket_radius + self.ball_radius

    def on_opponents_half(self, x: float, y: float) -> bool:
        return abs(x) <= self.table_width / 2 and 0.0 < y <= self.table_length / 2
