"""How far an arm of `kinematics` has its blade from the table.

The arm's driver uses this, so it imports only the standard library.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mtt import Scene

# Of joints 1 to 3, rad: all that the paper's arm reached in training, with 8° or more to spare.
USUAL_LOWEST, USUAL_HIGHEST = ([*map(math.radians, angles)] for angles in ((-90, -105, -115), (90, 95, 115)))
GRID_RAD = math.radians(7.5)


class Clearance:
    """Maps the angles of joints 1 to 3, rad, to the distance between blade and table, m; negative within it.

    The blade counts as the ball that it can sweep, since the wrist turns it over in a few steps. The table is solid
    down to the floor.
    """

    def __init__(self, scene: "Scene") -> None:
        self._mount = [(*map(float, row), place) for row, place in zip(scene.mount, scene.shoulder, strict=True)]
        self._links, self._radius = (scene.upper_arm, scene.forearm), scene.racket_radius
        self._corner = scene.table_width / 2, scene.table_length / 2

    def __call__(self, turn: float, shoulder: float, elbow: float) -> float:
        upper_arm, forearm = self._links
        out = -upper_arm * math.sin(shoulder) - forearm * math.sin(shoulder + elbow)
        u, v = out * math.cos(turn), -out * math.sin(turn)
        w = upper_arm * math.cos(shoulder) + forearm * math.cos(shoulder + elbow)
        (xu, xv, xw, x), (yu, yv, yw, y), (zu, zv, zw, z) = self._mount
        return self.at(x + xu * u + xv * v + xw * w, y + yu * u + yv * v + yw * w, z + zu * u + zv * v + zw * w)

    def at(self, x: float, y: float, z: float) -> float:
        """Return the clearance of a blade whose centre is here."""
        x, y = abs(x) - self._corner[0], abs(y) - self._corner[1]
        outside = math.hypot(x if x > 0.0 else 0.0, y if y > 0.0 else 0.0, z if z > 0.0 else 0.0)
        return (outside or max(x, y, z)) - self._radius

    def most_lost(self, turn: float, shoulder: float, elbow: float) -> float:
        """Return a bound on the clearance that is lost, m, when the joints turn by this much from any posture."""
        upper_arm, forearm = self._links
        return (upper_arm + forearm) * (abs(turn) + abs(shoulder)) + forearm * abs(elbow)

    def can_touch(self, lowest: Sequence[float] = USUAL_LOWEST, highest: Sequence[float] = USUAL_HIGHEST) -> bool:
        """Say whether the blade reaches the table with its joints between these angles."""
        if self._mount[2][3] - sum(self._links) > self._radius:
            return False
        return any(self(*angles) < 0.0 for angles in postures(lowest, highest, GRID_RAD))


@functools.lru_cache(maxsize=16)
def reaches_table(scene: "Scene") -> bool:
    """Say whether the blade reaches the table within the usual angles. Every loop asks, and the search is slow."""
    return Clearance(scene).can_touch()


def postures(lowest: Sequence[float], highest: Sequence[float], spacing: float) -> list[tuple[float, ...]]:
    """Return a grid over joints 1 to 3 that includes their limits."""
    axes = []
    for low, high in zip(lowest[:3], highest[:3], strict=True):
        low, high = max(low, -math.pi), min(high, math.pi)
        count = max(math.ceil((high - low) / spacing), 1)
        axes.append([low + (high - low) * index / count for index in range(count + 1)])
    return list(itertools.product(*axes))
