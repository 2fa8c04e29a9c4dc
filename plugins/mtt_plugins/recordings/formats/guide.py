"""What the user tells the built-in readers, and how a reader says that a file holds something else."""

from dataclasses import dataclass, field
from typing import Literal

import mtt

Role = Literal["throw", "time", "frame", "x", "y", "z", "vx", "vy", "vz", "wx", "wy", "wz"]


@dataclass(frozen=True)
class Guide:
    """The keys of `ball_source` with these names; see conf/throws/default.yaml."""

    columns: dict[Role, str | int] = field(default_factory=dict)
    rate_hz: float | None = None
    both_ends: bool = False


class GuidedReader:
    guide = Guide()


class NoRecording(mtt.DataError):
    """A file is whole, but shows no ball. Beside recordings in a folder, it is passed over with a note."""
