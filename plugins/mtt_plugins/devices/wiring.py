"""Between mtt's conventions and one arm's own: signs, offsets, which muscle is which, and their ranges.

Like the driver, this module imports only the standard library.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Wiring:
    """See conf/robot/_real.yaml. The limits belong to the muscles as the arm names them, whatever is swapped."""

    lowest: Sequence[float]  # (8,) in the arm's order and unit
    highest: Sequence[float]
    signs: Sequence[int]  # (4,) as all that follow
    offsets_deg: Sequence[float]
    swap_commands: Sequence[bool]
    swap_measured: Sequence[bool]
    swap_set_points: Sequence[bool]

    def commands(self, shares: Sequence[float]) -> list[float]:
        """Return the pressures to send for eight shares of the range."""
        return [low + shares[muscle] * span for muscle, low, span in self._commanded]

    def measured(self, pressures: Sequence[float]) -> list[float]:
        return [(pressures[place] - low) / span for place, low, span in self._measured]

    def set_points(self, pressures: Sequence[float]) -> list[float]:
        return [(pressures[place] - low) / span for place, low, span in self._echoed]

    def angles(self, degrees: Sequence[float]) -> list[float]:
        """Return mtt's angles in rad, within ±π."""
        return [
            math.radians((sign * angle + offset + 180.0) % 360.0 - 180.0)
            for sign, angle, offset in zip(self.signs, degrees, self.offsets_deg, strict=True)
        ]

    def speeds(self, degrees_per_s: Sequence[float]) -> list[float]:
        return [math.radians(sign * speed) for sign, speed in zip(self.signs, degrees_per_s, strict=True)]

    @cached_property
    def _commanded(self) -> list[tuple[int, float, float]]:
        """For each of the arm's muscles: mtt's number for it, its lowest pressure and its range."""
        limits = zip(swapped(range(8), self.swap_commands), self.lowest, self.highest, strict=True)
        return [(muscle, low, high - low) for muscle, low, high in limits]

    @cached_property
    def _measured(self) -> list[tuple[int, float, float]]:
        return self._places(self.swap_measured)

    @cached_property
    def _echoed(self) -> list[tuple[int, float, float]]:
        return self._places(self.swap_set_points)

    def _places(self, swaps: Sequence[bool]) -> list[tuple[int, float, float]]:
        """For each of mtt's muscles: its place in what the arm sends, its lowest pressure and its range."""
        places = swapped(range(8), swaps)
        return [(places[muscle], low, span) for muscle, low, span in sorted(self._commanded)]


def swapped(muscles: Sequence[T], joints: Sequence[bool]) -> list[T]:
    """Exchange agonist and antagonist of the marked joints."""
    return [muscles[muscle ^ joints[muscle // 2]] for muscle in range(8)]
