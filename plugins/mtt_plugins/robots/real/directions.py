"""Find out which way each joint's muscles turn it, before any closed loop relies on that.

One joint at a time, each muscle fills slowly until the joint has moved a little, and is emptied again. This starts from
the pressures that are on, normally the minima: filling all muscles first would move a miswired arm too.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import mtt
from mtt import JOINTS, STEP_S, ArmState, Floats
from mtt_plugins.devices.wiring import Wiring
from mtt_plugins.physics.table import Clearance

NUDGE_RAD = math.radians(2.0)  # some 25 steps of an encoder, and more than a joint creeps meanwhile
SLIP_RAD, SLIP_STEPS = math.radians(0.45), 10  # a sticking joint jumps once it breaks loose, so this is enough too
FILLING, EMPTYING = 0.7, 10.0  # ranges per second
SETTLED_RAD, SETTLED_STEPS = math.radians(0.4), 20  # a joint that moves less than this in so many steps is at rest
MOST_SETTLING_STEPS = 300
ATTEMPTS = 4
OVERSHOT_RAD, SPARE_M = math.radians(6.0), 0.01  # how far a nudge may carry, and what it must then leave to the table
FOLLOWING = 0.25  # share of the command that a pressure must show to count as following it


class Answer(NamedTuple):
    """How a joint answered. Each is 1 for as commanded, -1 for the other way round, and 0 for not at all."""

    turns: int
    measured: int  # its measured pressures
    echoed: int  # its set points
    drifts: bool = False  # it went the same way, whichever muscle was filled


def nudge_joints(
    state: ArmState, step: Callable[[Floats], ArmState], echo: Callable[[], Floats], clearance: Clearance | None = None
) -> list[Answer]:
    """Nudge one arm's joints by calling `step` with (8,) pressures. `echo` gives its (8,) set points.

    Given a `clearance`, a joint is not nudged towards a table that is near.
    """
    arm = _Nudged(state, step, echo, clearance)
    return [arm.ask(joint) for joint in range(JOINTS)]


def check_wiring(answers: Sequence[Answer], wiring: Wiring) -> None:
    """Raise `HardwareError` with the settings that correct a wrong wiring, and warn of what is unknown or harmless."""
    backwards = [answer.turns < 0 for answer in answers]
    # Pressures that follow their command must be swapped along with it.
    flips = {
        "swap_commands": backwards,
        "swap_measured": [(answer.turns < 0) != (answer.measured < 0) for answer in answers],
        "swap_set_points": [(answer.turns < 0) != (answer.echoed < 0) for answer in answers],
    }
    settings = " ".join(_setting(key, getattr(wiring, key), flipped) for key, flipped in flips.items() if any(flipped))
    if any(backwards):
        raise mtt.HardwareError(
            f"Wrong direction at {_named(backwards)}: the agonist lowers the angle, and mtt needs it to raise it. "
            f"If the muscles are exchanged, add these settings:\n  {settings}\n"
            "First turn the joint by hand, as docs/guides/hardware.md describes. If it is the angle that counts "
            "backwards, change the joint's entry in robot.signs instead."
        )
    if any(drifting := [answer.drifts for answer in answers]):
        raise mtt.HardwareError(
            f"The direction of {_named(drifting)} cannot be checked: it went the same way whichever muscle was filled. "
            "Let the arm come to rest, and check the joint's tendons and encoder."
        )
    if any(flips["swap_measured"]):
        raise mtt.HardwareError(
            f"At {_named(flips['swap_measured'])}, filling one muscle raises the other's measured pressure. "
            f"Add these settings:\n  {settings}"
        )
    if settings:
        mtt.log.warning(
            f"The arm echoes the set points of {_named(flips['swap_set_points'])} exchanged. Add {settings}"
        )
    if any(deaf := [answer.echoed == 0 for answer in answers]):
        mtt.log.warning(f"The arm does not echo the pressures sent to {_named(deaf)}. Check its controller's mode.")
    if any(still := [answer.turns == 0 for answer in answers]):
        mtt.log.warning(
            f"Nudging did not move {_named(still)}, so the direction is unchecked. "
            "Check the air supply, the tendons and the encoders."
        )


def _setting(key: str, swaps: Sequence[bool], flipped: Sequence[bool]) -> str:
    values = ",".join(str(swap != flip).lower() for swap, flip in zip(swaps, flipped, strict=True))
    return f"'robot.{key}=[{values}]'"


def _named(joints: Sequence[bool]) -> str:
    return " and ".join(f"joint {number}" for number, meant in enumerate(joints, 1) if meant)


class _Nudged:
    def __init__(
        self,
        state: ArmState,
        step: Callable[[Floats], ArmState],
        echo: Callable[[], Floats],
        clearance: Clearance | None,
    ) -> None:
        self._state, self._step, self._echo, self._clearance = state, step, echo, clearance
        self._base = state.desired[0].copy()
        self._differences: list[list[float]] = []  # agonist less antagonist, at each step: commanded, measured, echoed

    def ask(self, joint: int) -> Answer:
        self._differences, turns, drifts = [], 0, False
        for _ in range(ATTEMPTS):
            # A joint may lie against a stop, or be too heavy to lift, so one of the two pushes is enough.
            up, down = self._push(joint, 1), self._push(joint, -1)
            before, turns, drifts = turns, int(np.sign(up - down)), up == down != 0
            if not drifts and (turns >= 0 or before < 0):  # a wrong direction has to show twice
                break
        commanded, *followers = (np.array(self._differences) - np.mean(self._differences, axis=0)).T
        slopes = [float(follower @ commanded / (commanded @ commanded)) for follower in followers]
        measured, echoed = (int(np.sign(slope)) if abs(slope) > FOLLOWING else 0 for slope in slopes)
        return Answer(turns, measured, echoed, drifts)

    def _push(self, joint: int, way: int) -> int:
        """Fill the agonist if `way` is 1, and the antagonist if it is -1. Return the sign of the joint's move, or 0."""
        self._settle(joint)
        if self._table_is_in_the_way(joint, way):
            return 0
        trail, effort, moved = [float(self._state.angles[0, joint])], 0.0, 0.0
        while effort < 1.0 and not moved:
            effort += FILLING * STEP_S
            trail.append(self._apply(joint, way * effort))
            whole, lately = trail[-1] - trail[0], trail[-1] - trail[-SLIP_STEPS - 1 :][0]
            moved = whole if abs(whole) >= NUDGE_RAD else lately if abs(lately) >= SLIP_RAD else 0.0
        while effort > 0.0:
            effort = max(effort - EMPTYING * STEP_S, 0.0)
            self._apply(joint, way * effort)
        return int(np.sign(moved))

    def _table_is_in_the_way(self, joint: int, way: int) -> bool:
        """Say so of at most one way: the other is needed to tell the direction."""
        if self._clearance is None:
            return False
        angles, turn = self._state.angles[0], OVERSHOT_RAD * way * np.eye(JOINTS)[joint]
        this, other = self._clearance(*(angles + turn)[:3]), self._clearance(*(angles - turn)[:3])
        return this < min(SPARE_M, other)

    def _settle(self, joint: int) -> None:
        trail: deque[float] = deque(maxlen=SETTLED_STEPS)
        for _ in range(MOST_SETTLING_STEPS):
            trail.append(self._apply(joint, 0.0))
            if len(trail) == SETTLED_STEPS and max(trail) - min(trail) < SETTLED_RAD:
                return

    def _apply(self, joint: int, effort: float) -> float:
        """Add `effort` to the joint's agonist and take it from its antagonist, for one step. Return its angle."""
        agonist, antagonist, desired = 2 * joint, 2 * joint + 1, self._base.copy()
        desired[[agonist, antagonist]] += effort, -effort
        self._state = state = self._step(np.clip(desired, 0.0, 1.0))
        pressures = (state.desired[0], state.pressures[0], self._echo())
        self._differences.append([float(values[agonist] - values[antagonist]) for values in pressures])
        return float(state.angles[0, joint])
