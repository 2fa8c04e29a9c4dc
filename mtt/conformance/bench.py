"""What the checks of all kinds share."""

import copy
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mtt.interfaces import Agent, Floats, State, Stateful
from mtt.plugging.context import Context
from mtt.runs.checkpoint import load_checkpoint, save_checkpoint

T = TypeVar("T")

ARMS = 5  # no other axis has this length, so a transposed array shows
ROWS = 7
STROKE_STEPS = 150


class Broken(Exception):
    """A rule that the plugin under test does not keep."""


class Bench:
    def __init__(self, context: Context, stand_in: bool) -> None:
        self.stand_in = stand_in
        self._context = replace(context, num_arms=ARMS)

    def context(self, **changes: Any) -> Context:
        """Return a context whose random streams start afresh."""
        return replace(self._context, generators={}, **changes)


def require(condition: Any, rule: str) -> None:
    if not condition:
        raise Broken(rule)


def close(first: Any, second: Any, tolerance: float = 1e-6) -> bool:
    return np.allclose(first, second, rtol=0.0, atol=tolerance)


def checked(what: str, values: Any, shape: tuple[int, ...]) -> Floats:
    require(isinstance(values, np.ndarray), f"{what} must be a numpy array, not {type(values).__name__}")
    require(values.shape == shape, f"{what} must have shape {shape}, not {values.shape}")
    require(np.isfinite(values).all(), f"{what} must be finite")
    return values.copy()


def unchanged(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function`, which must leave its arguments alone: the caller goes on using them."""
    given = copy.deepcopy(arguments)
    result = function(*given)
    with np.printoptions(floatmode="unique", threshold=10**6):
        require(repr(given) == repr(arguments), "it must not change the arrays that it is given")
    return result


def built(context: Context, kind: str, base: Any) -> Any:
    plugin = context.build(kind)
    require(isinstance(plugin, base), f"its factory must return an mtt.{base.__name__}")
    return plugin


def through_a_checkpoint(context: Context, plugin: Any) -> State:
    """Save a plugin's state under "plugin", and load it: only plain data survives that."""
    agent: Any = plugin if isinstance(plugin, Agent) else Stateful()  # only an agent's state must be finite
    with tempfile.TemporaryDirectory() as folder:
        save_checkpoint(Path(folder), context, agent, 0, 0, plugin=plugin.state_dict())
        return load_checkpoint(Path(folder), context)
