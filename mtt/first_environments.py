"""The `-v0` environments, which keep `robot=sim`, `ball=constant` and the first observation as their defaults."""

from collections.abc import Sequence
from typing import Any

from mtt.config.composition import compose, offering
from mtt.config.overrides import Overrides, key_of, understood
from mtt.environments import StrokeEnv, StrokeVectorEnv

FIRST_OBSERVATION = ["ball_position", "ball_velocity", "joint_angles", "joint_speeds", "pressures", "desired_pressures"]


class SimEnv(StrokeEnv):
    def __init__(self, task: str, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, _as_at_first(overrides, options.get("plugins", ())), **options)


class SimVectorEnv(StrokeVectorEnv):
    def __init__(self, task: str, num_envs: int = 1, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, num_envs, _as_at_first(overrides, options.get("plugins", ())), **options)


def _as_at_first(overrides: Overrides, plugins: Sequence[object]) -> list[str]:
    """Add the first observation too, unless the overrides choose one: by name, with a saved run, or through a group."""
    lines = _with_choice("robot", "sim", understood(overrides), plugins)
    lines = _with_choice("ball", "constant", lines, plugins)
    chosen = any(key_of(line) in ("observation", "run", "resume") for line in lines)
    if not chosen and (groups := [line for line in lines if key_of(line) in ("experiment", "task", "agent")]):
        with offering(plugins):
            chosen = compose(groups).observation != compose([]).observation
        chosen |= "experiment=precise" in groups  # it chooses what has since become the default
    return lines if chosen else [*lines, f"observation=[{','.join(FIRST_OBSERVATION)}]"]


def _with_choice(group: str, choice: str, lines: list[str], plugins: Sequence[object]) -> list[str]:
    """Add a group's choice, unless the overrides make one: by name, with a saved run, or through an experiment."""
    chosen = any(key_of(line) in (group, "run", "resume") for line in lines)
    if not chosen and (bundles := [line for line in lines if key_of(line) == "experiment"]):
        with offering(plugins):
            chosen = compose(bundles).hydra.runtime.choices[group] != compose([]).hydra.runtime.choices[group]
    return lines if chosen else [f"{group}={choice}", *lines]
