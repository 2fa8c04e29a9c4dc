"""`task=sides`: a return, judged by where the ball came, how fast, and with what spin."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt_plugins.recordings.throw import Throw
from mtt_plugins.tasks.aiming import Aiming

SPEED_BOUNDS_MPS = (5.0, 7.0)
SPIN_BOUND_RAD_S = 25.0
PAST_M = 0.15  # behind the racket, where training gives a ball up
LABELS = ("side", "speed", "spin")


class Incoming(NamedTuple):
    """What is known of a throw before it is played."""

    playable_y: tuple[float, float]  # m, from its second bounce, or -inf, to its first
    reachable: bool  # while it is playable
    side: str  # at the end line
    speed: str  # this and the spin as launched
    spin: str


class Sides(Aiming):
    """The forehand is the half of the table at +x, as for a right-handed player."""

    def __init__(self, context: mtt.Context, target: tuple[float, float] | None, margin: NonNegativeFloat) -> None:
        super().__init__(context, target, margin)
        self._scene, self._training, self._context = context.scene, context.purpose == "train", context
        self._incoming: dict[str, Incoming] = {}  # by the throw's name

    def ball_source(self, robot: mtt.Robot) -> mtt.BallSource:
        source = self._context.build("ball_source")
        if source.throws is None:
            raise mtt.ConfigError(
                f"task=sides sorts recorded throws, and ball_source={self._context.config['ball_source']['name']} "
                "has none. Choose ball_source=hysr, or task=return."
            )
        self._incoming = {throw.name: incoming(throw, self._scene) for throw in source.throws}
        return source

    def stop(self, arm: mtt.ArmState, ball: mtt.Floats) -> mtt.Flags:
        scene, (x, y, z) = self._scene, arm.racket_path[:, -1].T
        lost = (ball[:, 1] < y - PAST_M) & self._training  # so that the cost of a miss follows the swing that caused it
        if not scene.table_faults:  # the runs from before that rule had this one, which costs no more than a miss
            below_centre = scene.racket_radius * np.hypot(arm.racket_normals[:, -1, 0], arm.racket_normals[:, -1, 1])
            lost |= (z < below_centre) & (y > -scene.table_length / 2) & (np.abs(x) < scene.table_width / 2)
        return lost

    def columns(self, outcome: mtt.Outcome, goal: mtt.Goal) -> mtt.Columns:
        playable_y, reachable, *labels = zip(*(self._incoming[name] for name in outcome.throws), strict=True)
        (last, first), met = np.transpose(playable_y), outcome.struck_position[:, 1]
        named = {name: np.array(row, dtype=object) for name, row in zip(LABELS, labels, strict=True)}
        legal = outcome.returned & (last < met) & (met < first)
        return {"legal": legal, "reachable": np.array(reachable), **named, **super().columns(outcome, goal)}

    def figures(self, columns: mtt.Columns) -> dict[str, Any]:
        """Count legal returns only: `legal_rate` is of all balls, and the other rates are of those within reach."""
        reachable = columns["reachable"]

        def row(chosen: mtt.Flags) -> dict[str, Any]:
            returned = columns["legal"][chosen & reachable]
            return {"episodes": len(returned), "return_rate": float(returned.mean()) if len(returned) else None}

        sides = {
            f"{side}_return_rate": row(columns["side"] == side)["return_rate"] for side in ("forehand", "backhand")
        }
        by = {
            name: {label: row(columns[name] == label) for label in sorted(set(columns[name][reachable]))}
            for name in LABELS
        }
        return {
            **sides,
            "legal_rate": float(columns["legal"].mean()),
            "out_of_reach": int((~reachable).sum()),
            "by": by,
            **({"touched_table_rate": float(columns["touched_table"].mean())} if self.near_table else {}),
        }


def incoming(throw: Throw, scene: mtt.Scene) -> Incoming:
    positions, velocity, spin = throw.states[:, :3], throw.states[0, 3:6], throw.states[0, 6:]
    turns = np.flatnonzero((throw.states[:-1, 5] < 0.0) & (throw.states[1:, 5] > 0.0)) + 1
    first, second = [*turns[positions[turns, 1] < 0.0].tolist(), len(positions), len(positions)][:2]
    bounces_y = np.append((positions[:, 1] + np.roll(positions[:, 1], 1)) / 2, -np.inf)  # between two rows
    crossing = positions[np.argmin(np.abs(positions[:, 1] + scene.table_length / 2))]
    topspin = (spin[1] * velocity[0] - spin[0] * velocity[1]) / max(np.hypot(velocity[0], velocity[1]), 1e-9)
    slow, fast = SPEED_BOUNDS_MPS
    speeds = (f"0 to {slow:g} m/s", f"{slow:g} to {fast:g} m/s", f"{fast:g} m/s and more")
    return Incoming(
        (bounces_y[second], bounces_y[first]),
        bool((np.linalg.norm(positions[first:second] - scene.shoulder, axis=1) <= scene.reach).any()),
        "forehand" if crossing[0] > 0.0 else "backhand",
        speeds[int(np.searchsorted(SPEED_BOUNDS_MPS, np.linalg.norm(velocity)))],
        "little spin" if abs(topspin) < SPIN_BOUND_RAD_S else "topspin" if topspin > 0 else "backspin",
    )
