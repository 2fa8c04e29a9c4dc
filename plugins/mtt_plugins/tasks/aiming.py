"""`task=return`, `smash` and `place`: one stroke, aimed at a target on the opponent's half."""

import math

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt import Floats, Indices
from mtt_plugins.physics.table import reaches_table


class Aiming(mtt.Task):
    """Hands out a target for each stroke: fixed, drawn at random or, in evaluation, from a grid."""

    def __init__(self, context: mtt.Context, target: tuple[float, float] | None, margin: NonNegativeFloat) -> None:
        self._rng = context.rng
        scene, evaluation = context.scene, context.config["eval"]
        self.near_table = scene.table_faults and reaches_table(scene)
        half_width, length = scene.table_width / 2, scene.table_length / 2
        for key, point in (("task.target", target), ("eval.target", evaluation["target"])):
            if point is not None and not scene.on_opponents_half(*map(float, point)):
                raise mtt.ConfigError(
                    f"{key} is {list(point)}, which is off the opponent's half of the table. "
                    f"Choose x within ±{half_width} m, and y above 0 and up to {length} m."
                )
        if evaluation["target"] is not None and evaluation["grid"] is not None:
            raise mtt.ConfigError("eval.target and eval.grid are both set. Set one of them to null.")
        self._low, self._high = np.array([[margin - half_width, margin], [half_width - margin, length - margin]])
        if (self._low > self._high).any():
            raise mtt.ConfigError(f"task.margin is {margin} m, which leaves no table to aim at. Lower it.")

        self.points: Floats | None = None if target is None else np.array([target])  # (G, 2) m
        if context.purpose != "train" and evaluation["target"] is not None:
            self.points = np.array([evaluation["target"]], dtype=np.float64)
        if context.purpose != "train" and evaluation["grid"] is not None:
            shares = [np.linspace(0, 1, count) if count > 1 else [0.5] for count in map(int, evaluation["grid"])]
            self.points = self._low + np.stack(np.meshgrid(*shares), axis=-1).reshape(-1, 2) * (self._high - self._low)
        self.goal_count = None if self.points is None else len(self.points)

    def begin(self, arms: Indices, serials: Indices, throw_count: int | None) -> Floats:
        return self.targets(serials, throw_count)

    def columns(self, outcome: mtt.Outcome, goal: mtt.Goal) -> mtt.Columns:
        return {"touched_table": outcome.touched_table} if self.near_table else {}

    def targets(self, serials: Indices, throw_count: int | None) -> Floats:
        """Return (M, 2) targets, m, or one row for all, for the strokes with these serial numbers."""
        if self.points is None:
            return self._low + self._rng.random((len(serials), 2)) * (self._high - self._low)
        if len(self.points) == 1:
            return self.points
        # Throws come in turn too. Slipping by one point per common period pairs every throw with every point.
        slip = 0 if throw_count is None else serials // math.lcm(throw_count, len(self.points))
        return self.points[(serials + slip) % len(self.points)]
