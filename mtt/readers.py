"""What a reader of a file format hands to mtt, which then converts, checks, cuts and cleans it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from mtt.interfaces import Floats


@dataclass(frozen=True)
class Track:
    """Raw detections of a ball: one throw, or a log of many. A single sample with a velocity is a launch state."""

    name: str  # within its file; "" if the file holds only this track
    times: Floats  # (N,) stamps, from any origin; leave missed detections out
    positions: Floats  # (N, 3) in `frame`
    frame: str = "world"  # a name that `ball_source.frame` takes; that setting overrides it
    time_unit_s: float | None = 1.0  # seconds per unit of `times`; None: s, ms, µs or ns, as the steps show
    length_unit_m: float | None = None  # metres per unit of `positions`; None: m, cm or mm, as the flight shows
    group: str = ""  # what `ball_source.group` selects by
    velocity: Floats | None = None  # (3,) of a launch state, in the units of `positions` per second
    spin: Floats | None = None  # (3,) rad/s at the first sample; None has it estimated
    notes: tuple[str, ...] = ()  # what the reader repaired, for `mode=inspect`
    candidate: bool = False  # one of the things that the file tracks, named by `group`; mtt uses those that fly
    constant_law: bool = False  # a launch state fitted under the constant flight law, and so to be flown under it
    warnings: tuple[str, ...] = ()  # like `notes`, but training shows them too: what may make the throw a wrong one


class ThrowReader(Protocol):
    def recognises(self, path: Path, head: bytes) -> bool:
        """Say whether the file is of this format. `head` holds its first 8 KiB."""

    def read(self, path: Path) -> Iterable[Track]:
        """Give the file's tracks in a fixed order, or raise `DataError` with the file's path and the fault."""
