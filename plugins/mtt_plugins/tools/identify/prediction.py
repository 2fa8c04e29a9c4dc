"""Drive a simulated arm with a log's commands, and compare what it does with what the arm did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.sim.arm import SimArm
from mtt_plugins.robots.twin.arm import TwinArm
from mtt_plugins.robots.twin.corrections import Corrections

Settings: TypeAlias = dict[str, Any]  # the `robot` section of a config

PIECE_ROWS = 110  # a little more than a stroke, which is how far ahead a policy needs the simulator to be right
LONGEST_WHOLE = 160  # rows; a log of up to this length is not cut, since only its start is at rest
FEWEST_ROWS = 10
STROKE_STEPS = 80  # about until the ball is hit


class Motion(NamedTuple):
    """N logs side by side, each (T, N, ·)."""

    angles: Floats
    speeds: Floats
    pressures: Floats
    desired: Floats


@dataclass(frozen=True)
class Simulator:
    """An arm that can be fitted: `robot=twin`, or `robot=sim_residual`."""

    settings: Settings
    corrections: Corrections | None = None  # in place of those that the settings name

    @property
    def is_twin(self) -> bool:
        return self.settings.get("name") == "twin"

    def build(self, context: mtt.Context, num_arms: int) -> SimArm | TwinArm:
        """Return arms with exactly these settings: nothing is randomised, and the run's random streams are not used."""
        values = {key: value for key, value in self.settings.items() if key != "name"} | {"num_arms": num_arms}
        kind, context = TwinArm if self.is_twin else SimArm, replace(context, purpose="eval", generators={})
        arm: Any = mtt.configure(kind, values, "mode.simulator", context=context)
        if isinstance(arm, TwinArm) and self.corrections is not None:
            arm.use(self.corrections)
        return arm

    def twin(self, context: mtt.Context, num_arms: int) -> TwinArm:
        arm = self.build(context, num_arms)
        assert isinstance(arm, TwinArm)
        return arm


def cut(logs: Sequence[ArmLog]) -> list[ArmLog]:
    """Cut long logs into even pieces, leaving out those that are spoiled or very short."""
    pieces = []
    for log in logs:
        if not log.spoiled and len(log) >= FEWEST_ROWS:
            count = 1 if len(log) <= LONGEST_WHOLE else math.ceil(len(log) / PIECE_ROWS)
            pieces += [log.part(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(len(log)), count)]
    return pieces


def evenly(pieces: Sequence[ArmLog], most: int) -> list[ArmLog]:
    return [pieces[index] for index in np.linspace(0, len(pieces) - 1, min(most, len(pieces))).round().astype(int)]


def stacked(logs: Sequence[ArmLog]) -> Motion:
    """Put logs side by side. A short one repeats its last row."""
    lengths = np.array([len(log) for log in logs])
    rows = np.minimum(np.arange(lengths.max())[:, None], lengths - 1) + np.cumsum(lengths) - lengths
    return Motion(*(np.concatenate([getattr(log, name) for log in logs])[rows] for name in Motion._fields))


def follow(arm: Any, log: Motion, pull: float = 0.0) -> Motion:
    """Give arms that are in the state of a log's first row its commands, and return their motion, with that row.

    Args:
        pull: After each step, the angles move this share of the way to the log's. 0 is open loop.
    """
    motion = Motion(log.angles.copy(), log.speeds.copy(), log.pressures.copy(), log.desired)
    for row in range(1, len(log.desired)):
        state = arm.step(log.desired[row])
        motion.angles[row], motion.speeds[row], motion.pressures[row] = state.angles, state.speeds, state.pressures
        if pull:
            arm.shift(pull * (log.angles[row] - state.angles))
    return motion


def best_guess(arm: Any, log: Motion, pull: float = 0.0, member: Indices | None = None) -> Motion:
    """Return the motion from each log's first row on: for a twin, the mean of its ensemble, without noise.

    Args:
        member: For each log, the one member to ask instead.
    """
    total, asked = np.zeros(1), range(arm.members if isinstance(arm, TwinArm) else 1) if member is None else [member]
    for each in asked:
        arm.place(*(table[0] for table in log))
        if isinstance(arm, TwinArm):
            arm.hold_member(each)
        total = total + np.concatenate(follow(arm, log, pull)[:3], axis=2)
    joints = log.angles.shape[2]
    angles, speeds, pressures = np.split(total / len(asked), [joints, 2 * joints], axis=2)
    return Motion(angles, speeds, pressures, log.desired)


class Replay:
    """N pieces of log side by side, each with an arm of a simulator."""

    def __init__(self, pieces: Sequence[ArmLog], context: mtt.Context) -> None:
        self._context, self.logged = context, stacked(pieces)
        rows = np.arange(len(self.logged.angles))[:, None]
        self.valid = (rows > 0) & (rows < [len(piece) for piece in pieces])  # (T, N): predicted, and not padding

    def predict(self, simulator: Simulator, pull: float = 0.0, member: Indices | None = None) -> Motion:
        return best_guess(simulator.build(self._context, self.valid.shape[1]), self.logged, pull, member)

    def mean_squares(self, ours: Floats, theirs: Floats) -> Floats:
        """Return the mean square of each column's difference, over all predicted rows."""
        return np.square(ours - theirs)[self.valid].mean(axis=0)

    def open_loop_errors(self, simulator: Simulator) -> dict[str, Any]:
        """Return root-mean-square errors over all rows, with no correction after each piece's first."""
        ours, theirs = self.predict(simulator), self.logged
        squares = self.mean_squares(ours.angles, theirs.angles)
        rackets = [racket_pose(motion.angles, self._context.scene)[0] for motion in (ours, theirs)]
        errors = {
            "angle_deg": math.degrees(math.sqrt(squares.mean())),
            "joints_deg": np.degrees(np.sqrt(squares)).tolist(),
            "pressure_share": math.sqrt(self.mean_squares(ours.pressures, theirs.pressures).mean()),
            "racket_m": math.sqrt(self.mean_squares(*rackets).sum()),
        }
        if len(self.valid) > STROKE_STEPS and (long := self.valid[STROKE_STEPS]).any():
            early = (ours.angles - theirs.angles)[1 : STROKE_STEPS + 1, long]
            distances = np.linalg.norm((rackets[0] - rackets[1])[STROKE_STEPS, long], axis=1)
            errors[f"over_{STROKE_STEPS}_steps"] = {
                "angle_deg": math.degrees(math.sqrt(np.square(early).mean())),
                "racket_median_m": float(np.median(distances)),
            }
        return errors
