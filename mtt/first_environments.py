"""Environments of earlier releases, which keep the recipe and the arm that were the defaults then."""

from collections.abc import Sequence
from typing import Any

from mtt.config.composition import compose, offering
from mtt.config.overrides import Overrides, key_of, understood
from mtt.config.saved import GROUPS, SOURCES, is_typed
from mtt.environments import StrokeEnv, StrokeVectorEnv

FIRST_OBSERVATION = ["ball_position", "ball_velocity", "joint_angles", "joint_speeds", "pressures", "desired_pressures"]
FIRST_ROBOTS = {"smash": "twin", "rally": "sim_overhead"}  # by task
_TWIN = {"spread": 0.06, "delay_s": 0.005, "disturbance": 0.06, "scatter_deg": 0.0, "wariness": 0.0}
# By group and choice, the values that have changed since. A later entry overrules an earlier one.
FIRST_VALUES: dict[tuple[str, str], dict[str, Any]] = {
    **{("task", task): {"task.caution": 0.02} for task in ("place", "smash", "rally")},
    **{("robot", name): {f"robot.randomise.{key}": _TWIN[key] for key in _TWIN} for name in ("twin", "fitted")},
    ("experiment", "paper"): {"task.caution": 0.0},
}
LATER_COSTS = {f"costs.{name}": 0.0 for name in ("action_change", "saturation", "excess_speed", "fault_share")}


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

    today = composed()
    if (robot := FIRST_ROBOTS.get(today.hydra.runtime.choices.task)) is not None:
        lines = _with_choice("robot", robot, lines, plugins)
        today = composed()
    values: dict[str, Any] = dict(LATER_COSTS)
    for (group, choice), of_choice in FIRST_VALUES.items():
        if today.hydra.runtime.choices.get(group) == choice and (group != "robot" or today.robot.name == "twin"):
            values |= of_choice
    typed = {key_of(line) for line in lines} - set(GROUPS)
    return [*lines, *(f"{key}={value}" for key, value in values.items() if not is_typed(key, typed))]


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
