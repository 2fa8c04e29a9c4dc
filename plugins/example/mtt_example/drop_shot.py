"""`task=drop_shot`: return the ball so that it lands within `depth_m` of the net."""

import numpy as np
from pydantic import PositiveFloat

import mtt


class DropShot(mtt.Task):
    def __init__(self, context: mtt.Context, depth_m: PositiveFloat) -> None:
        if depth_m > context.scene.table_length / 2:
            raise mtt.ConfigError(f"task.depth_m is {depth_m}, which is beyond the table's end. Lower it.")
        self._depth = depth_m

    def begin(self, arms: mtt.Indices, serials: mtt.Indices, throw_count: int | None) -> mtt.Floats:
        """The config's reward draws the ball towards this target."""
        return np.array([0.0, self._depth / 2])

    def columns(self, outcome: mtt.Outcome, goal: mtt.Goal) -> mtt.Columns:
        """These go into episodes.csv, and their means become the figures short_rate and net_clearance_m."""
        return {
            "short": outcome.returned & (outcome.landing[:, 1] <= self._depth),
            "net_clearance_m": np.where(outcome.returned, outcome.net_clearance, np.nan),
        }
