"""`task=sides`: a return, judged by where the ball came, how fast, and with what spin."""

from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt_plugins.recordings.throw import Throw
from mtt_plugins.tasks.aiming import Aiming

SPEED_BOUNDS_MPS = (5.0, 7.0)
SPIN_BOUND_RAD_S = 25.0


class Sides(Aiming):
    """The forehand is the half of the table at +x, as for a right-handed player."""

    def __init__(self, context: mtt.Context, target: tuple[float, float] | None, margin: NonNegativeFloat) -> None:
        super().__init__(context, target, margin)
        self._context = context
        self._classes: dict[str, tuple[bool, str, str, str]] = {}  # by the throw's name

    def ball_source(self, robot: mtt.Robot) -> mtt.BallSource:
        source = self._context.build("ball_source")
        if not hasattr(source, "throws"):
            raise mtt.ConfigError(
                f"task=sides sorts recorded throws, and ball_source={self._context.config['ball_source']['name']} "
                "has none. Choose ball_source=hysr, or task=return."
            )
        self._classes = {throw.name: _classes(throw, self._context.scene) for throw in source.throws}
        return source

    def columns(self, outcome: mtt.Outcome, goal: mtt.Goal) -> mtt.Columns:
        reachable, *labels = zip(*(self._classes[name] for name in outcome.throws), strict=True)
        named = {name: np.array(row, dtype=object) for name, row in zip(("side", "speed", "spin"), labels, strict=True)}
        return {"returned": outcome.returned, "reachable": np.array(reachable), **named}

    def figures(self, columns: mtt.Columns) -> dict[str, Any]:
        """All rates are of the balls within reach; `return_rate` is of all."""
        reachable = columns["reachable"]

        def row(chosen: mtt.Flags) -> dict[str, Any]:
            returned = columns["returned"][chosen & reachable]
            return {"episodes": len(returned), "return_rate": float(returned.mean()) if len(returned) else None}

        sides = {
            f"{side}_return_rate": row(columns["side"] == side)["return_rate"] for side in ("forehand", "backhand")
        }
        by = {
            name: {label: row(columns[name] == label) for label in sorted(set(columns[name][reachable]))}
            for name in ("side", "speed", "spin")
        }
        return {**sides, "out_of_reach": int((~reachable).sum()), "by": by}


def _classes(throw: Throw, scene: mtt.Scene) -> tuple[bool, str, str, str]:
    """Return whether a throw comes within reach; its side at the end line; and its speed and spin as launched."""
    positions, velocity, spin = throw.states[:, :3], throw.states[0, 3:6], throw.states[0, 6:]
    crossing = positions[np.argmin(np.abs(positions[:, 1] + scene.table_length / 2))]
    topspin = (spin[1] * velocity[0] - spin[0] * velocity[1]) / max(np.hypot(velocity[0], velocity[1]), 1e-9)
    slow, fast = SPEED_BOUNDS_MPS
    speeds = (f"0 to {slow:g} m/s", f"{slow:g} to {fast:g} m/s", f"{fast:g} m/s and more")
    return (
        throw.reachable,
        "forehand" if crossing[0] > 0.0 else "backhand",
        speeds[int(np.searchsorted(SPEED_BOUNDS_MPS, np.linalg.norm(velocity)))],
        "little spin" if abs(topspin) < SPIN_BOUND_RAD_S else "topspin" if topspin > 0 else "backspin",
    )
