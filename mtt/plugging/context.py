"""What a factory may know about the run that it is built for."""

import functools
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np

from mtt.config.settings import check_settings, configure, suggest
from mtt.errors import ConfigError, PluginError
from mtt.interfaces import Floats, ObservationPart, Traits
from mtt.plugging.registry import Registry, installed
from mtt.runs.files import plain
from mtt.runs.inputs import Inputs
from mtt.scene import JOINTS, MUSCLES, Scene

Purpose: TypeAlias = Literal["train", "holdout", "eval"]
MOST_JOINTS, MOST_MUSCLES = 256, 1024
# The loop and the agents read these, and no factory gets them.
TASK_KEYS = ("name", "max_steps", "reward_scale", "caution", "fault_cost", "default_steps", "default_final_log_std")
_FROM_THE_CONFIG: Any = None
_SHAPE = "mtt/robot_shape"  # a key of the cache


@dataclass(frozen=True)
class Context:
    """Builds plugins from a resolved config. `dataclasses.replace` gives a variant, such as another purpose."""

    config: Mapping[str, Any]
    # "train": randomise freely. "holdout": evaluate on what "train" set aside. "eval": evaluate on everything.
    purpose: Purpose = "train"
    num_arms: int = 1  # of the robot in use; a robot takes its own number from its settings
    folder: Path | None = None  # the run's folder; None in a Gymnasium environment
    registry: Registry = field(default_factory=installed)
    cache: dict[Any, Any] = field(default_factory=dict)  # shared by all plugins of a run; not saved
    generators: dict[str, np.random.Generator] = field(default_factory=dict)  # all streams; saved in checkpoints
    kind: str = "core"
    inputs: Inputs = _FROM_THE_CONFIG  # the run's copies of the files that it reads
    services: list[Any] = field(default_factory=list)  # what `mtt_run_services` gave for this run

    def __post_init__(self) -> None:
        if self.inputs is _FROM_THE_CONFIG:
            object.__setattr__(self, "inputs", Inputs(self.config.get("run_record", {}).get("inputs", ())))

    def __getstate__(self) -> dict[str, Any]:
        """A copy works out anew what follows from the fields, and belongs to no running command."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"services": []}

    @functools.cached_property
    def scene(self) -> Scene:
        return configure(Scene, self.config["scene"], "scene")

    @property
    def seed(self) -> int:
        return int(self.config["seed"])

    @property
    def num_joints(self) -> int:
        """Of the run's robot."""
        return self._shape()[0]

    @property
    def num_muscles(self) -> int:
        """Of the run's robot, and so the size of an action."""
        return self._shape()[1]

    def adopt_shape(self, joints: int, muscles: int, origin: str) -> None:
        """Note the shape of the run's robot, or refuse one that contradicts it. `origin` is for the message."""
        if not all(isinstance(n, int | np.integer) for n in (joints, muscles)) or not (
            1 <= joints <= MOST_JOINTS and 1 <= muscles <= MOST_MUSCLES
        ):
            raise PluginError(
                f"{origin} has num_joints={joints!r} and num_muscles={muscles!r}. "
                f"Give whole numbers, from 1 to {MOST_JOINTS} and from 1 to {MOST_MUSCLES}."
            )
        known = self.cache.setdefault(_SHAPE, (int(joints), int(muscles), origin))
        if known[:2] != (joints, muscles):
            raise ConfigError(
                f"{origin} has {joints} joints and {muscles} muscles, but {known[2]} has {known[0]} and {known[1]}. "
                "A policy fits one shape of arm: choose a robot of that shape, or train anew."
            )

    def _shape(self) -> tuple[int, int]:
        if _SHAPE not in self.cache and self.kind != "robot":
            replace(self, generators={}).build("robot")  # only the robot knows; building it touches no hardware
        return self.cache.get(_SHAPE, (JOINTS, MUSCLES))[:2]

    @functools.cached_property
    def observation_parts(self) -> list[ObservationPart]:
        """The parts that the config's `observation` lists, in order."""
        known = self.registry.names("observation")
        for name in self.config["observation"]:
            if name not in known:
                raise ConfigError(f"observation lists {name!r}, which is unknown. {suggest(name, known)}")
        return [self.registry.factory("observation", name)(self) for name in self.config["observation"]]

    @property
    def observation_size(self) -> int:
        return sum(part.size for part in self.observation_parts)

    @property
    def wants_spin(self) -> bool:
        """Whether a part of the observation asks for the tracker's estimate of the ball's spin."""
        return any(Traits.of(part).wants_spin for part in self.observation_parts)

    @property
    def rng(self) -> np.random.Generator:
        """This kind of plugin's own random stream for this purpose, derived from the run's seed."""
        key = f"{self.purpose}/{self.kind}"
        if key not in self.generators:
            self.generators[key] = np.random.default_rng([self.seed, zlib.crc32(key.encode())])
        return self.generators[key]

    def build(self, kind: str, settings: Mapping[str, Any] | None = None) -> Any:
        """Build the plugin that `settings` name; by default, those are the config's section for `kind`."""
        section = self.config[kind] if settings is None else dict(settings)
        factory = self.registry.factory(kind, section["name"])
        others = TASK_KEYS if kind == "task" else ("name",)
        values = {key: value for key, value in section.items() if key not in others}
        arguments = check_settings(factory, values, kind, context=replace(self, kind=kind))
        # Paths go back into the config in full, so that the saved run opens from any folder.
        section.update({key: plain(value) for key, value in arguments.items() if key in values and _is_path(value)})
        plugin = factory(**arguments)
        if kind == "robot":
            joints, muscles = getattr(plugin, "num_joints", JOINTS), getattr(plugin, "num_muscles", MUSCLES)
            self.adopt_shape(joints, muscles, f"robot={section['name']}")
        return plugin

    def describe(self, kind: str) -> str:
        """Name the configured plugin of this kind, and its package, for a message."""
        return self.registry.describe(kind, self.config[kind]["name"])

    def checked(self, kind: str, what: str, values: Floats, shape: tuple[int, ...]) -> Floats:
        """Return what a plugin gave, if it is finite and of the right shape."""
        if values.shape != shape or not all_finite(values):
            self.refuse(kind, what, values, shape)
        return values

    def refuse(self, kind: str, what: str, values: Any, shape: tuple[int, ...]) -> NoReturn:
        """Raise the error for a plugin that returned `values` where finite numbers of `shape` were due."""
        fault = "that are not finite" if np.shape(values) == shape else f"of shape {np.shape(values)}, not {shape}"
        raise PluginError(f"{self.describe(kind)} gave {what} {fault}. Check that plugin and its settings.")


def all_finite(values: Floats) -> bool:
    """A real arm waits for these checks, and counting takes a fraction of the time that `all` needs to start."""
    return bool(np.count_nonzero(np.isfinite(values)) == values.size)


def _is_path(value: Any) -> bool:
    return isinstance(value, Path) or (isinstance(value, list) and any(isinstance(item, Path) for item in value))
