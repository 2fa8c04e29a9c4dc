"""The feeder that tosses the ball for a serve, and how far a serve got."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt import Floats
from mtt_plugins.physics.flight import GRAVITY
from mtt_plugins.tasks.game.events import Event
from mtt_plugins.tasks.game.umpire import LEAST_RISE_M, Umpire

MOST_SCATTERS = 4.0  # draws are cut off at this many standard deviations, so that every toss is legal
FIRST_BOUNCE_SHARE = 0.5  # of the way from the net to the server's end line: where good serves first bounce


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Toss:
    from_m: tuple[float, float, float]
    rise_m: Annotated[float, Field(le=3.0)]
    scatter_m: Annotated[float, Field(ge=0.0, le=0.05)]

    def check(self, scene: mtt.Scene) -> None:
        spare, (_, y, z) = MOST_SCATTERS * self.scatter_m, self.from_m
        if self.rise_m < LEAST_RISE_M + 0.01 + spare:
            raise mtt.ConfigError(
                f"task.toss.rise_m is {self.rise_m}, but a legal toss rises {LEAST_RISE_M} m, whatever its scatter. "
                f"Raise it to {LEAST_RISE_M + 0.01 + spare:.2f} or more."
            )
        behind = -(scene.table_length / 2 + scene.ball_radius + spare)
        if y > behind or z < scene.ball_radius + spare:
            raise mtt.ConfigError(
                f"task.toss.from_m is {list(self.from_m)}, but a legal toss begins behind the end line and above the "
                f"table. Choose y below {behind:.2f} m, and z above {scene.ball_radius + spare:.2f} m."
            )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return (count, 9) balls without spin. Their starts scatter along each axis, and so does their rise."""
        scatter = self.scatter_m * rng.standard_normal((count, 4)).clip(-MOST_SCATTERS, MOST_SCATTERS)
        balls = np.zeros((count, 9))
        balls[:, :3] = self.from_m + scatter[:, :3]
        balls[:, 5] = np.sqrt(2 * GRAVITY * (self.rise_m + scatter[:, 3]))
        return balls


def serve_progress(umpire: Umpire, last: Event, target: Floats, miss_distance: float) -> float:
    """Grade a serve by how far it got: below 0 without contact, and up to 1 for a legal one.

    Args:
        last: The event that decided it.
        target: (2,) m, for the second bounce.
    """
    if umpire.good_serve:
        return 1.0
    if umpire.stage in ("rising", "falling"):
        return -0.3 if last.kind == "hit" else -min(miss_distance, 1.0)
    if last.kind == "hit":  # a second one, or a first in the wrong place
        return 0.0
    if umpire.stage == "served":
        wanted, floor = (target[0] / 2, -FIRST_BOUNCE_SHARE * umpire.end_line_m), 0.05
    else:
        wanted, floor = (target[0], target[1]), 0.45
    return floor + 0.4 / (1.0 + math.hypot(last.x_m - wanted[0], last.y_m - wanted[1]))
