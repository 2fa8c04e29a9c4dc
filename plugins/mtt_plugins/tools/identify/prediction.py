"""Drive a simulated arm with a log's commands, and compare what it does with what the arm did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.twin.corrections import Corrections

if TYPE_CHECKING:
    from mtt_plugins.robots.learned.ensemble import Ensemble

T = TypeVar("T")
Settings: TypeAlias = dict[str, Any]  # the `robot` section of a config

PIECE_ROWS = 110  # a little more than a stroke, which is how far ahead a policy needs the simulator to be right
LONG_PIECE_ROWS = 1000
LONGEST_WHOLE = 1.46  # pieces; a log of up to this length is not cut, since only its start is at rest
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
    """An arm that can be fitted: `robot=twin`, `robot=learned` or `robot=sim_residual`."""

    settings: Settings
    corrections: "Corrections | Ensemble | None" = None  # the networks, in place of those that the settings name

    @classmethod
    def restored(cls, settings: Settings, networks: dict[str, Any]) -> Self:
        """Take the networks as `vars` gave them."""
        if settings["name"] != "learned":
            return cls(settings, Corrections(**networks))
        from mtt_plugins.robots.learned.ensemble import Ensemble  # which imports torch

        return cls(settings, Ensemble(**networks))

    @property
    def is_twin(self) -> bool:
        return self.settings.get("name") == "twin"

    @property
    def is_learned(self) -> bool:
        return self.settings.get("name") == "learned"

    @property
    def file_key(self) -> str:
        """The setting that names the file of its networks."""
        return "networks" if self.is_learned else "corrections"

    def build(self, context: mtt.Context, num_arms: int) -> Any:
        """Return arms with exactly these settings: nothing is randomised, and the run's random streams are not used."""
        values = {key: value for key, value in self.settings.items() if key != "name"} | {"num_arms": num_arms}
        kind = context.registry.factory("robot", self.settings.get("name", "sim"))
        arm = mtt.configure(kind, values, "mode.simulator", context=replace(context, purpose="eval", generators={}))
        if self.corrections is not None:
            arm.use(self.corrections)
        return arm

    def rackets(self, angles: Floats, context: mtt.Context) -> Floats | None:
        """Return the racket's (..., 3) centre at (..., joints) angles, or None if the geometry is not known."""
        if not self.is_learned:
            return racket_pose(angles, context.scene)[0]
        geometry = self.build(context, 1).geometry
        return None if geometry is None else geometry.racket_pose(angles)[0]

    def cut(self, logs: Sequence[ArmLog]) -> list[ArmLog]:
        """A learned arm remembers more of a piece's past than its first row shows, so it gets longer ones."""
        return cut(logs, LONG_PIECE_ROWS if self.is_learned else PIECE_ROWS)


def cut(logs: Sequence[ArmLog], piece_rows: int = PIECE_ROWS) -> list[ArmLog]:
    """Cut long logs into even pieces, leaving out those that are spoiled or very short."""
    pieces = []
    for log in logs:
        if not log.spoiled and len(log) >= FEWEST_ROWS:
            count = 1 if len(log) <= LONGEST_WHOLE * piece_rows else math.ceil(len(log) / piece_rows)
            pieces += [log.part(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(len(log)), count)]
    return pieces


def evenly(pieces: Sequence[T], most: int) -> list[T]:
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
    """Return the motion from each log's first row on: for a fitted arm, the mean of its ensemble, without noise.

    Args:
        member: For each log, the one member to ask instead.
    """
    ensemble = hasattr(arm, "hold_member")
    total, asked = np.zeros(1), range(arm.members if ensemble else 1) if member is None else [member]
    for each in asked:
        if ensemble:
            arm.hold_member(each)
        arm.place(*(table[0] for table in log))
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
        rackets = simulator.rackets(np.stack([ours.angles, theirs.angles]), self._context)
        errors = {
            "angle_deg": math.degrees(math.sqrt(squares.mean())),
            "joints_deg": np.degrees(np.sqrt(squares)).tolist(),
            "pressure_share": math.sqrt(self.mean_squares(ours.pressures, theirs.pressures).mean()),
            "racket_m": None if rackets is None else math.sqrt(self.mean_squares(*rackets).sum()),
        }
        if len(self.valid) > STROKE_STEPS and (long := self.valid[STROKE_STEPS]).any():
            early = (ours.angles - theirs.angles)[1 : STROKE_STEPS + 1, long]
            apart = None if rackets is None else np.linalg.norm((rackets[0] - rackets[1])[STROKE_STEPS, long], axis=1)
            errors[f"over_{STROKE_STEPS}_steps"] = {
                "angle_deg": math.degrees(math.sqrt(np.square(early).mean())),
                "racket_median_m": None if apart is None else float(np.median(apart)),
            }
        return errors
