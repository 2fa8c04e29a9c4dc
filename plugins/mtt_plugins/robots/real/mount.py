"""What a real arm checks of its mount and its table before it moves, and its way back around that table."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.devices.table_guard import TableGuard
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.physics.table import postures

SAME_MOUNT = 0.01  # between the entries of two rotations: about half a degree
LYING_M = 0.03  # a blade that lies on the table may seem this far inside it, by errors of scene and encoders
DETOUR_GRID_RAD, VIA_SPARE_M = math.radians(15.0), 0.02
ROUTE_STEP_RAD = math.radians(3.0)
GRAZE_M = 0.005  # a way back may cut this far into the guard's margin, which then steers it


def is_upright(scene: mtt.Scene) -> bool:
    return bool(np.allclose(scene.mount, np.eye(3), atol=SAME_MOUNT))


def check_mount(scene: mtt.Scene, confirmed_deg: tuple[float, float, float]) -> None:
    if not np.allclose(scene.mount, replace(scene, mount_deg=confirmed_deg).mount, atol=SAME_MOUNT):
        raise mtt.ConfigError(
            f"The arm is mounted at robot.mount_deg={_listed(confirmed_deg)}, but this run is for one at "
            f"scene.mount_deg={_listed(scene.mount_deg)}. Use a policy and a scene for this arm's mount."
        )


def ask_about_mount(scene: mtt.Scene) -> None:
    """Warn that the scene's mount is unconfirmed; at a terminal, raise unless the answer is yes."""
    key = f"'robot.mount_deg={_listed(scene.mount_deg)}'"
    mtt.log.warning(
        f"This run assumes an arm mounted at scene.mount_deg={_listed(scene.mount_deg)}, not upright, and mtt cannot "
        f"see how this one is mounted. On another mount it would swing wildly. If that is its mount, add {key}."
    )
    if sys.stdin is not None and sys.stdin.isatty():
        print("Is the arm mounted like that? Type yes to let it move: ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise mtt.ConfigError(f"The mount was not confirmed, so the arm has not moved. Answer yes, or add {key}.")


def check_where_it_hangs(angles: Floats, scene: mtt.Scene, simulated: bool) -> None:
    """Take the (4,) angles, rad, of the arm with its muscles empty."""
    (x, y, z), normal = racket_pose(angles, scene)
    below_top = scene.racket_radius * math.hypot(normal[0], normal[1]) - z
    depth = min(below_top, scene.table_width / 2 - abs(x), scene.table_length / 2 - abs(y))
    if depth > LYING_M and not simulated:
        raise mtt.HardwareError(
            f"The arm's angles put its blade {depth:.2f} m inside the table, so the scene does not describe it and "
            "the table cannot be guarded. Check scene.shoulder, scene.mount_deg, robot.signs and robot.offsets_deg."
        )
    if depth > 0.0:
        mtt.log.warning(
            "With its muscles empty, the arm lies on the table. It is lifted off first, but may sink back once the "
            "pressures are down. Pad the table there, or mount the arm higher."
        )


class Routes:
    """Finds ways to `goal` that lead around the table, for a controller that turns all joints at one speed."""

    def __init__(self, guard: TableGuard, goal: Floats, lowest: Sequence[float], highest: Sequence[float]) -> None:
        self._spare, self._goal = guard.spare, goal
        inner = postures(
            np.add(lowest, DETOUR_GRID_RAD).tolist(), np.add(highest, -DETOUR_GRID_RAD).tolist(), DETOUR_GRID_RAD
        )
        self._vias = np.array([via for via in inner if self._spare(*via) > VIA_SPARE_M]).reshape(-1, 3)

    def detour(self, angles: Floats) -> Floats | None:
        """Return the (4,) posture to pass on the way from `angles`, or None to go directly."""
        start, goal = angles[:3], self._goal[:3]
        floor = min(self._spare(*start), 0.0) - GRAZE_M
        if self._clear(start, goal, floor):
            return None
        lengths = np.linalg.norm(self._vias - start, axis=1) + np.linalg.norm(self._vias - goal, axis=1)
        for via in self._vias[np.argsort(lengths)[:100]]:
            if self._clear(start, via, floor) and self._clear(via, goal, -GRAZE_M):
                return np.append(via, self._goal[3])
        return None

    def _clear(self, start: Floats, end: Floats, floor: float) -> bool:
        turned = np.arange(0.0, np.abs(end - start).max(), ROUTE_STEP_RAD)[:, None]
        return all(
            self._spare(*posture) >= floor for posture in (start + np.clip(end - start, -turned, turned)).tolist()
        )


def _listed(angles: Sequence[float]) -> str:
    return f"[{','.join(f'{angle:g}' for angle in angles)}]"
