"""Environments of earlier releases, which keep the recipe and the arm that were the defaults then."""

from collections.abc import Sequence
from typing import Any

from mtt.config.composition import compose, offering
from mtt.config.overrides import Overrides, key_of, understood
from mtt.config.saved import GROUPS, SOURCES, earlier_values, is_typed
from mtt.environments import StrokeEnv, StrokeVectorEnv

FIRST_OBSERVATION = ["ball_position", "ball_velocity", "joint_angles", "joint_speeds", "pressures", "desired_pressures"]
# By group and choice, the choices that it made in other groups.
FIRST_CHOICES = {
    ("task", "rally"): "robot=sim_overhead",
    ("task", "serve"): "robot=twin_game",
    ("experiment", "precise"): "reward=precise",
}
_TWIN = {"spread": 0.06, "delay_s": 0.005, "disturbance": 0.06, "scatter_deg": 0.0, "looseness": 0.0}
# By group and choice, the values that have changed since. A later entry overrules an earlier one.
FIRST_VALUES: dict[tuple[str, str], dict[str, Any]] = {
    **{("task", task): {"task.caution": 0.02} for task in ("place", "smash", "rally")},
    ("task", "serve"): {"task.caution": 0.0, "action.gain": 1.0},
    **{("robot", name): {f"robot.randomise.{key}": _TWIN[key] for key in _TWIN} for name in ("twin", "fitted")},
    ("experiment", "precise"): {
        "ball_source.augment.shift_m": [0.1, 0.15],
        "ball_source.augment.lengthen": 0.1,
        "ball_source.curriculum": 8.0,
    },
    ("experiment", "paper"): {"task.caution": 0.0},
}


class FirstRecipeEnv(StrokeEnv):
    def __init__(self, task: str, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, _first_recipe(task, overrides, options.get("plugins", ())), **options)


class FirstRecipeVectorEnv(StrokeVectorEnv):
    def __init__(self, task: str, num_envs: int = 1, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, num_envs, _first_recipe(task, overrides, options.get("plugins", ())), **options)


class SimEnv(FirstRecipeEnv):
    """`Return-v0` and `Smash-v0` also keep `robot=sim`, `ball=constant` and the first observation."""

    def __init__(self, task: str, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, _as_at_first(overrides, options.get("plugins", ())), **options)


class SimVectorEnv(FirstRecipeVectorEnv):
    def __init__(self, task: str, num_envs: int = 1, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, num_envs, _as_at_first(overrides, options.get("plugins", ())), **options)


def _first_recipe(task: str, overrides: Overrides, plugins: Sequence[object]) -> list[str]:
    """Add the first value of each key that the overrides leave to the defaults."""
    lines = understood(overrides)
    if any(key_of(line) in SOURCES for line in lines):
        return lines

    def composed() -> Any:
        with offering(plugins):
            return compose([*[f"task={task}"] * all(key_of(line) != "task" for line in lines), *lines])

    for (group, choice), first in FIRST_CHOICES.items():
        if composed().hydra.runtime.choices.get(group) == choice:
            lines = _with_choice(first, lines, plugins, unless_bundled=group != "experiment")
    today = composed()
    values = {key: value for key, value in earlier_values().items() if key.startswith("costs.")}
    for (group, choice), of_choice in FIRST_VALUES.items():
        if today.hydra.runtime.choices.get(group) == choice and (group != "robot" or today.robot.name == "twin"):
            values |= of_choice
    typed = {key_of(line) for line in lines} - set(GROUPS)
    return [*lines, *(f"{key}={value}" for key, value in values.items() if not is_typed(key, typed))]


def _as_at_first(overrides: Overrides, plugins: Sequence[object]) -> list[str]:
    """Add the first observation too, unless the overrides choose one: by name, with a saved run, or through a group."""
    lines = _with_choice("robot=sim", understood(overrides), plugins)
    lines = _with_choice("ball=constant", lines, plugins)
    chosen = any(key_of(line) in ("observation", "run", "resume") for line in lines)
    if not chosen and (groups := [line for line in lines if key_of(line) in ("experiment", "task", "agent")]):
        with offering(plugins):
            chosen = compose(groups).observation != compose([]).observation
        chosen |= "experiment=precise" in groups  # it chooses what has since become the default
    return lines if chosen else [*lines, f"observation=[{','.join(FIRST_OBSERVATION)}]"]


def _with_choice(choice: str, lines: list[str], plugins: Sequence[object], unless_bundled: bool = True) -> list[str]:
    """Add a group's choice, unless the overrides make one: by name, with a saved run, or through an experiment."""
    group = key_of(choice)
    chosen = any(key_of(line) in (group, "run", "resume") for line in lines)
    if not chosen and unless_bundled and (bundles := [line for line in lines if key_of(line) == "experiment"]):
        with offering(plugins):
            chosen = compose(bundles).hydra.runtime.choices[group] != compose([]).hydra.runtime.choices[group]
    return lines if chosen else [choice, *lines]
