"""The `-v0` environments, which keep `robot=sim` as their default."""

from collections.abc import Sequence
from typing import Any

from mtt.config.composition import compose, offering
from mtt.config.overrides import Overrides, key_of, understood
from mtt.environments import StrokeEnv, StrokeVectorEnv


class SimEnv(StrokeEnv):
    def __init__(self, task: str, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, _on_sim(overrides, options.get("plugins", ())), **options)


class SimVectorEnv(StrokeVectorEnv):
    def __init__(self, task: str, num_envs: int = 1, overrides: Overrides = (), **options: Any) -> None:
        super().__init__(task, num_envs, _on_sim(overrides, options.get("plugins", ())), **options)


def _on_sim(overrides: Overrides, plugins: Sequence[object]) -> list[str]:
    """Add robot=sim, unless the overrides choose a robot: by name, with a saved run, or through an experiment."""
    lines = list(understood(overrides))
    chosen = any(key_of(line) in ("robot", "run", "resume") for line in lines)
    if not chosen and (bundles := [line for line in lines if key_of(line) == "experiment"]):
        with offering(plugins):
            chosen = compose(bundles).hydra.runtime.choices["robot"] != compose([]).hydra.runtime.choices["robot"]
    return lines if chosen else ["robot=sim", *lines]
