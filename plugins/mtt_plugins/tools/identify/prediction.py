"""Drive the simulator with a log's commands, and compare what it does with what the arm did."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, Floats
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.robots.sim.residual import ResidualArm
from mtt_plugins.tools.identify.parameters import Settings

PIECE_ROWS = 110  # a little more than a stroke, which is how far ahead a policy needs the simulator to be right
FEWEST_ROWS = 10
ANGLES, SPEEDS, PRESSURES = slice(0, JOINTS), slice(JOINTS, 2 * JOINTS), slice(2 * JOINTS, 2 * JOINTS + MUSCLES)
SENSED, DESIRED = slice(0, PRESSURES.stop), slice(PRESSURES.stop, None)


def cut(logs: Sequence[ArmLog], most_rows: int = PIECE_ROWS) -> list[ArmLog]:
    """Cut logs into even pieces of at most `most_rows`, leaving out those that are spoiled or very short."""
    usable = (log for log in logs if not log.spoiled and len(log) >= FEWEST_ROWS)
    return [
        ArmLog.from_rows(rows) for log in usable for rows in np.array_split(log.rows(), math.ceil(len(log) / most_rows))
    ]


def build_simulator(settings: Settings, context: mtt.Context) -> ResidualArm:
    """Return the arm with exactly these settings: nothing is randomised, and the run's random streams are not used."""
    values = {key: value for key, value in settings.items() if key != "name"}
    return mtt.configure(ResidualArm, values, "mode.simulator", context=replace(context, purpose="eval", generators={}))


class Replay:
    """N pieces of log side by side, each with an arm of the simulator."""

    def __init__(self, pieces: Sequence[ArmLog], context: mtt.Context) -> None:
        self._context = context
        lengths = np.array([len(piece) for piece in pieces])
        padded = [np.pad(piece.rows(), ((0, lengths.max() - len(piece)), (0, 0)), "edge") for piece in pieces]
        self._rows = np.stack(padded, axis=1)  # (T, N, 24)
        self.logged: Floats = self._rows[1:, :, SENSED]
        self.valid = np.arange(1, lengths.max())[:, None] < lengths  # (T - 1, N): not padding

    def predict(self, settings: Settings, pull: float = 0.0) -> Floats:
        """Return the (T - 1, N, 16) angles, speeds and pressures that follow each piece's first row.

        Args:
            pull: After each step, the angles move this share of the way to the log's. 0 is open loop.
        """
        arm = build_simulator(settings | {"num_arms": self._rows.shape[1]}, self._context)
        first = self._rows[0]
        arm.place(first[:, ANGLES], first[:, SPEEDS], first[:, PRESSURES], first[:, DESIRED])
        predicted = np.empty_like(self.logged)
        for row, out in zip(self._rows[1:], predicted, strict=True):
            state = arm.step(row[:, DESIRED])
            out[:, ANGLES], out[:, SPEEDS], out[:, PRESSURES] = state.angles, state.speeds, state.pressures
            arm.shift(pull * (row[:, ANGLES] - state.angles))
        return predicted

    def open_loop_errors(self, settings: Settings) -> dict[str, Any]:
        """Return root-mean-square errors over all rows, with no correction after each piece's first."""
        predicted, logged = self.predict(settings)[self.valid], self.logged[self.valid]
        squares = np.mean(np.square(predicted - logged), axis=0)
        ours, theirs = (racket_pose(rows[:, ANGLES], self._context.scene)[0] for rows in (predicted, logged))
        return {
            "angle_deg": float(np.degrees(np.sqrt(squares[ANGLES].mean()))),
            "joints_deg": np.degrees(np.sqrt(squares[ANGLES])).tolist(),
            "pressure_share": float(np.sqrt(squares[PRESSURES].mean())),
            "racket_m": float(np.sqrt(np.square(ours - theirs).sum(axis=1).mean())),
        }
