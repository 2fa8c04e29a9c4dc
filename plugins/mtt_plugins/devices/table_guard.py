"""The filter that keeps a blade off the table. Like the driver, this module imports only the standard library.

It has no model of the arm, which may be an unknown one. It assumes only that a joint coasts on for a moment, and that
its effort, half the difference of its two pressures, carries it further in proportion. Efforts that would carry the
blade too near are cut back, and a blade that coasts too near is pushed away.

Which effort leaves a joint where it is, is unknown too: none if friction holds it, and its recent one if it leans
against gravity or its muscles' spring. A command must be safe in both cases.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mtt_plugins.physics.table import Clearance

if TYPE_CHECKING:
    from mtt import Scene

LEAST_START_M = 0.02  # of clearance in the start posture
MARGIN_M = 0.08  # the clearance that it aims for
COASTING_S = 0.15  # about what network, valves and inertia need to stop a joint
FILLED_RAD = 0.2  # how far a unit of effort that is newly in the muscles carries it before they can be vented
CARRY_RAD = 1.5  # and a unit of commanded effort
# A start posture may have less. The margin is then this share of that, and widens by so many m per rad away from it.
START_SHARE, WIDENING = 0.8, 0.1
HOLDING_S = 0.3  # the measured efforts are averaged over this time
PUSH = 15.0  # effort per metre that the margin lacks
MOST_EFFORT = 0.5

_SAMPLES = (0.1, 0.25, 0.45, 0.7, 1.0)  # of a way through the joints' space
# Friction may hold any joint while the others move, so each set of them must be safe.
_MOVING = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1))
_NUDGE_RAD = 1e-3


class TableGuard:
    """For one arm, whose `start` posture, rad, must have `LEAST_START_M` of clearance."""

    def __init__(self, scene: "Scene", start: Sequence[float]) -> None:
        self.clearance = Clearance(scene)
        self._start, self._start_margin = tuple(start[:3]), START_SHARE * self.clearance(*start[:3])
        # A position controller leads the arm slowly. It needs its full effort to free a joint, and takes that back
        # itself, so nothing is cut back.
        self.steered = False
        self._holding = [0.0] * 3  # the efforts of late, which may be all that keeps each joint where it is

    def __call__(
        self,
        shares: Sequence[float],
        angles: Sequence[float],
        speeds: Sequence[float],
        pressures: Sequence[float],
        elapsed_s: float = 0.01,
    ) -> Sequence[float]:
        """Return eight safe pressures, given those that are wanted and the arm's state. Safe ones pass unchanged.

        `elapsed_s` is the time since the last call.
        """
        wanted, filled = _efforts(shares), _efforts(pressures)
        change = [now - before for now, before in zip(filled, self._holding, strict=True)]
        self._holding = _along(self._holding, change, min(elapsed_s / HOLDING_S, 1.0))
        coast = [COASTING_S * speeds[joint] + FILLED_RAD * change[joint] for joint in range(3)]
        stop, efforts = _along(angles, coast, 1.0), wanted
        # The command waits for this, so only the ways that are long enough to reach the margin are searched.
        room = self.clearance(*stop) - MARGIN_M
        for neutral in () if self.steered else ([0.0] * 3, self._holding):
            efforts = self._cut_back(efforts, neutral, stop, room)
        if self.clearance.most_lost(*coast) > room:
            efforts = self._push_away(efforts, angles, coast)
        safe = list(shares)
        for joint, effort in enumerate(efforts):
            if effort != wanted[joint]:
                mean = (shares[2 * joint] + shares[2 * joint + 1]) / 2
                mean = min(max(mean, abs(effort)), 1.0 - abs(effort))
                safe[2 * joint : 2 * joint + 2] = mean + effort, mean - effort
        return safe

    def spare(self, *angles: float) -> float:
        """Return the clearance less the margin, m, at these angles of joints 1 to 3."""
        margin = self._start_margin + WIDENING * math.dist(angles, self._start)
        return self.clearance(*angles) - (margin if margin < MARGIN_M else MARGIN_M)

    def _cut_back(self, wanted: list[float], neutral: list[float], stop: list[float], room: float) -> list[float]:
        """Shorten the ways that lead from `stop`, where the arm would coast to, into the margin, `room` m off."""
        if CARRY_RAD * self.clearance.most_lost(*_along(wanted, neutral, -1.0)) <= room:
            return wanted
        efforts, at_stop = list(wanted), self.spare(*stop)
        floor = min(0.0, at_stop)
        for moving in _MOVING:
            way = [CARRY_RAD * (efforts[joint] - neutral[joint]) * moving[joint] for joint in range(3)]
            if self.clearance.most_lost(*way) <= room:
                continue
            before, was = 0.0, at_stop
            for share in _SAMPLES:
                now = self.spare(*_along(stop, way, share))
                if now < floor:
                    free = before + (share - before) * (was - floor) / (was - now)
                    slopes = self._slopes(_along(stop, way, share))
                    efforts = [
                        neutral[joint] + (effort - neutral[joint]) * free
                        if way[joint] * slopes[joint] < 0.0
                        else effort
                        for joint, effort in enumerate(efforts)
                    ]
                    break
                before, was = share, now
        return efforts

    def _push_away(self, efforts: list[float], angles: Sequence[float], coast: list[float]) -> list[float]:
        way = [_along(angles, coast, share) for share in _SAMPLES]
        lacks = [-self.spare(*posture) for posture in way]
        if max(lacks) <= 0.0:
            return efforts
        # The way out is that of the first posture that is too near: deeper ones may point through the table.
        slopes = self._slopes(next(posture for posture, lack in zip(way, lacks, strict=True) if lack > 0.0))
        steepest, pushed = max(*map(abs, slopes), 1e-9), []
        for effort, holding, slope in zip(efforts, self._holding, slopes, strict=True):
            sign = math.copysign(1.0, slope)
            least = min(max(sign * holding, 0.0) + PUSH * max(lacks) * abs(slope) / steepest, MOST_EFFORT)
            pushed.append(sign * max(sign * effort, least))
        return pushed

    def _slopes(self, posture: list[float]) -> list[float]:
        here = self.spare(*posture)
        return [(self.spare(*_along(posture, alone, _NUDGE_RAD)) - here) / _NUDGE_RAD for alone in _MOVING[:3]]


def too_near(posture: str, room: float) -> str:
    """Word the refusal of a start posture with `room` m of clearance."""
    where = f"{room * 100:.1f} cm from" if room > 0.0 else f"up to {-room * 100:.1f} cm inside"
    return (
        f"{posture} puts the blade {where} the table, and keeping it clear takes {LEAST_START_M * 100:g} cm. "
        "Choose a start posture further from the table, or check scene.shoulder and scene.mount_deg."
    )


def _efforts(shares: Sequence[float]) -> list[float]:
    return [(shares[2 * joint] - shares[2 * joint + 1]) / 2 for joint in range(3)]


def _along(start: Sequence[float], way: Sequence[float], share: float) -> list[float]:
    return [start[0] + share * way[0], start[1] + share * way[1], start[2] + share * way[2]]
