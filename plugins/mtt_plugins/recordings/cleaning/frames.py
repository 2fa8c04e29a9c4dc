"""Coordinate frames of recordings, and the move into the world frame."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import ConfigDict, with_config

from mtt import Floats, Track

# Rotations about x or y that bring each axis upright.
UPRIGHT = {
    "z": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "-z": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "y": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "-y": ((1, 0, 0), (0, 0, 1), (0, -1, 0)),
    "x": ((0, 0, -1), (0, 1, 0), (1, 0, 0)),
    "-x": ((0, 0, 1), (0, 1, 0), (-1, 0, 0)),
}


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Frame:
    """world = turn(upright(position - origin))"""

    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)  # the centre of the table top along the file's axes, m
    turn_deg: float = 0.0  # anticlockwise seen from above, so that balls come in towards -y
    up: Literal["z", "-z", "y", "-y", "x", "-x"] = "z"

    @functools.cached_property
    def rotation(self) -> Floats:
        cos, sin = (round(part(math.radians(self.turn_deg)), 15) for part in (math.cos, math.sin))
        return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]]) @ UPRIGHT[self.up]

    def to_world(self, track: Track, length_unit_m: float) -> Track:
        return replace(
            track,
            positions=(length_unit_m * track.positions - self.origin) @ self.rotation.T,
            velocity=None if track.velocity is None else self.rotation @ (length_unit_m * track.velocity),
            spin=None if track.spin is None else self.rotation @ track.spin,
            frame="world",
            length_unit_m=1.0,
        )

    def as_setting(self) -> str:
        origin = ",".join(f"{round(value, 2) + 0.0:g}" for value in self.origin)
        return f"'ball_source.frame={{origin:[{origin}],turn_deg:{self.turn_deg:g},up:{self.up}}}'"


def turned_round(track: Track) -> Track:
    """Return a track in the world frame as the player at the other end sees it."""
    half_turn = np.array([-1.0, -1.0, 1.0])
    velocity, spin = (None if vector is None else vector * half_turn for vector in (track.velocity, track.spin))
    notes = (*track.notes, "turned by 180°: it flew away from the arm")
    return replace(track, positions=track.positions * half_turn, velocity=velocity, spin=spin, notes=notes)
