"""The `task` and `eval` settings, and the targets that follow from them."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from mtt.config.settings import configure
from mtt.errors import ConfigError
from mtt.interfaces import Floats, Indices
from mtt.plugging.context import Context

GridSize = Annotated[int, Field(ge=1, le=100)]


@dataclass(frozen=True)
class TaskSettings:
    name: str
    target: tuple[float, float] | None
    margin: NonNegativeFloat
    max_steps: Annotated[int, Field(ge=1, le=6000)]
    reward_scale: PositiveFloat  # agents take it through their own config


@dataclass(frozen=True)
class EvalSettings:
    episodes: Annotated[int, Field(ge=1, le=1_000_000)] | None
    every: PositiveInt | None
    target: tuple[float, float] | None
    grid: tuple[GridSize, GridSize] | None


class Task:
    """Hands out a target for each stroke: fixed, drawn at random or, in evaluation, from a grid."""

    def __init__(self, context: Context) -> None:
        settings = configure(TaskSettings, context.config["task"], "task")
        self.evaluation = configure(EvalSettings, context.config["eval"], "eval")
        self.max_steps = settings.max_steps
        self._rng = context.rng
        scene = context.scene
        half_width, length = scene.table_width / 2, scene.table_length / 2
        for key, target in (("task.target", settings.target), ("eval.target", self.evaluation.target)):
            if target is not None and not scene.on_opponents_half(*target):
                raise ConfigError(
                    f"{key} is {list(target)}, which is off the opponent's half of the table. "
                    f"Choose x within ±{half_width} m, and y above 0 and up to {length} m."
                )
        if self.evaluation.target is not None and self.evaluation.grid is not None:
            raise ConfigError("eval.target and eval.grid are both set. Set one of them to null.")
        self._low = np.array([settings.margin - half_width, settings.margin])
        self._high = np.array([half_width - settings.margin, length - settings.margin])
        if (self._low > self._high).any():
            raise ConfigError(f"task.margin is {settings.margin} m, which leaves no table to aim at. Lower it.")

        self.points: Floats | None = None if settings.target is None else np.array([settings.target])  # (G, 2) m
        if context.purpose != "train" and self.evaluation.target is not None:
            self.points = np.array([self.evaluation.target])
        if context.purpose != "train" and self.evaluation.grid is not None:
            shares = [np.linspace(0, 1, count) if count > 1 else [0.5] for count in self.evaluation.grid]
            self.points = self._low + np.stack(np.meshgrid(*shares), axis=-1).reshape(-1, 2) * (self._high - self._low)

    def targets(self, serials: Indices, throw_count: int | None) -> Floats:
        """Return (M, 2) targets, m, or one row for all, for the strokes with these serial numbers."""
        if self.points is None:
            return self._low + self._rng.random((len(serials), 2)) * (self._high - self._low)
        if len(self.points) == 1:
            return self.points
        # Throws come in turn too. Slipping by one point per common period pairs every throw with every point.
        slip = 0 if throw_count is None else serials // math.lcm(throw_count, len(self.points))
        return self.points[(serials + slip) % len(self.points)]
