"""Keep an exploring blade off the table, on a robot whose backend does not."""

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Flags, Floats
from mtt_plugins.devices.table_guard import LEAST_START_M, MARGIN_M, TableGuard, too_near
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.physics.table import Clearance, reaches_table
from mtt_plugins.robots.real.arm import RealArm

RESETS = 20  # a simulated arm's start scatters, so one that is too near the table is drawn again
SAME_GEOMETRY_M = 0.005
LOOK_AHEAD_STEPS = np.linspace(0.0, 0.3 / STEP_S, 7)


class KeepingClear:
    """For one stroke of all arms. Those with mtt's kinematics get the real arms' guard.

    Of any other, only the racket's path is known, so its exploring is broken off while that heads for the table.
    """

    def __init__(self, robot: mtt.Robot, scene: mtt.Scene | None) -> None:
        self._robot, self._scene = robot, None if isinstance(robot, RealArm) else scene
        self._guards: list[TableGuard] = []
        self._margins: Floats | None = None

    def reset(self) -> ArmState:
        """Bring all arms to their start posture, or raise `ConfigError` if that is too near the table."""
        robot, scene = self._robot, self._scene
        state = robot.reset(np.arange(robot.num_arms))
        if scene is None:
            return state
        known = _has_mtts_kinematics(state, scene)
        if known and not reaches_table(scene):
            return state
        for _ in range(0 if robot.realtime else RESETS):
            if len(near := np.flatnonzero(_rooms(state.racket_path[:, -1], scene) < LEAST_START_M)):
                state = robot.reset(near)
        rooms = _rooms(state.racket_path[:, -1], scene)
        if rooms.min() < LEAST_START_M:
            raise mtt.ConfigError(too_near("The start posture, robot.start_deg,", rooms.min()))
        if known:
            self._guards = [TableGuard(scene, angles) for angles in state.angles.tolist()]
        else:
            self._margins = np.minimum(0.9 * rooms, 2 * MARGIN_M)
        return state

    def heading_in(self, state: ArmState) -> Flags:
        """Return which of N unguarded blades are, or soon will be, near the table."""
        if self._scene is None or self._margins is None:
            return np.zeros(len(state.angles), dtype=np.bool_)
        now, moved = state.racket_path[:, -1], state.racket_path[:, -1] - state.racket_path[:, 0]
        return np.min([_rooms(now + steps * moved, self._scene) for steps in LOOK_AHEAD_STEPS], axis=0) < self._margins

    def safe(self, desired: Floats, state: ArmState) -> Floats:
        if not self._guards:
            return desired
        rows = (values.tolist() for values in (desired, state.angles, state.speeds, state.pressures))
        return np.array([guard(*given) for guard, *given in zip(self._guards, *rows, strict=True)])


def _has_mtts_kinematics(state: ArmState, scene: mtt.Scene) -> bool:
    if (state.angles.shape[1], state.desired.shape[1]) != (JOINTS, MUSCLES):
        return False
    return bool(np.abs(racket_pose(state.angles, scene)[0] - state.racket_path[:, -1]).max() < SAME_GEOMETRY_M)


def _rooms(centres: Floats, scene: mtt.Scene) -> Floats:
    clearance = Clearance(scene)
    return np.array([clearance.at(*centre) for centre in centres.tolist()])
