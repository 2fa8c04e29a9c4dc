"""The rule that a blade must not touch the table, which simulated arms would pass through."""

import numpy as np

from mtt.interfaces import ArmState, Flags
from mtt.scene import Scene

TOUCH_COST = 1.0  # as much as the worst miss of a serve or a rally
_TURNS = np.linspace(0.0, 2 * np.pi, 32, endpoint=False)[:, None]  # about the rim, from its lowest point


def touches_table(arm: ArmState, scene: Scene) -> Flags | None:
    """Return which of N blades touched the table in their last step, or None if none did or `table_faults` is off.

    The table is solid down to the floor.
    """
    path, radius = arm.racket_path, scene.racket_radius
    if not scene.table_faults or not np.count_nonzero(path[..., 2] < radius):
        return None
    corner = np.array([scene.table_width / 2, scene.table_length / 2])
    near = (path[..., 2] < radius) & (np.abs(path[..., :2]) < corner + radius).all(axis=-1)
    if not near.any():
        return None
    x, y, z = arm.racket_normals[near].T
    bearing, zero = np.arctan2(y, x), np.zeros(len(x))
    down = np.stack([z * np.cos(bearing), z * np.sin(bearing), -np.hypot(x, y)], axis=1)[:, None]
    level = np.stack([-np.sin(bearing), np.cos(bearing), zero], axis=1)[:, None]
    rim = path[near][:, None] + radius * (np.cos(_TURNS) * down + np.sin(_TURNS) * level)
    near[near.copy()] = ((rim[..., 2] < 0.0) & (np.abs(rim[..., :2]) < corner).all(axis=-1)).any(axis=1)
    return np.any(near, axis=1) if near.any() else None
