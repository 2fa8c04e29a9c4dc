"""Find plugins through the entry-point group "mtt" and keep their factories by kind and name."""

import functools
import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from types import ModuleType
from typing import Any

import pluggy

from mtt import hookspecs
from mtt.config.settings import suggest
from mtt.errors import ConfigError, PluginError

HOOKS = {
    "robot": "mtt_robots",
    "ball_source": "mtt_ball_sources",
    "rebound": "mtt_rebound_models",
    "reward": "mtt_rewards",
    "task": "mtt_tasks",
    "agent": "mtt_agents",
    "mode": "mtt_modes",
    "reader": "mtt_throw_readers",
    "observation": "mtt_observation_parts",
    "network": "mtt_networks",
    "cost": "mtt_costs",
}
CONFIGURED_KINDS = ("robot", "ball_source", "rebound", "reward", "task", "agent", "mode")  # those with a config group


@dataclass(frozen=True)
class Lazy:
    """A factory that is imported when it is chosen, so that start-up does not pay for torch or a simulator.

    Args:
        target: "package.module:name".
        remedy: What to tell the user if the import fails, such as the extra to install.
    """

    target: str
    remedy: str = "Reinstall the package that offers it."

    def load(self) -> Callable[..., Any]:
        module, _, name = self.target.partition(":")
        return getattr(importlib.import_module(module), name)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.load()(*args, **kwargs)


@dataclass(frozen=True)
class Offer:
    factory: Callable[..., Any]
    package: str  # the distribution and its version


class Registry:
    """The installed plugins, plus any objects with hooks that are given in `extra`."""

    def __init__(self, extra: Iterable[object] = ()) -> None:
        self.manager = pluggy.PluginManager("mtt")
        self.manager.add_hookspecs(hookspecs)
        self.packages: dict[str, str] = {}  # by pluggy's name of the plugin
        for entry in sorted(entry_points(group="mtt"), key=lambda entry: entry.value):
            self._load(entry)
        self._extra = list(extra)
        for plugin in self._extra:
            self._register(plugin, self.manager.get_canonical_name(plugin), "this program")
        self.offers = {kind: self._collect(kind) for kind in HOOKS}

    def __deepcopy__(self, memo: Any) -> "Registry":
        return self  # it never changes

    def __reduce__(self) -> Any:
        """Unpickling finds the installed plugins anew, and imports the extra ones that are modules."""
        return _rebuilt, ([plugin.__name__ if isinstance(plugin, ModuleType) else plugin for plugin in self._extra],)

    def names(self, kind: str) -> list[str]:
        return sorted(self.offers[kind])

    def factory(self, kind: str, name: str) -> Callable[..., Any]:
        if name not in self.offers[kind]:
            raise ConfigError(
                f"{kind}.name is {name!r}, but no installed plugin offers that. {suggest(name, self.offers[kind])} "
                "Or install the package that offers it."
            )
        factory = self.offers[kind][name].factory
        if not isinstance(factory, Lazy):
            return factory
        try:
            return factory.load()
        except (ImportError, AttributeError) as error:
            raise PluginError(f"{self.describe(kind, name)} failed to import: {error}. {factory.remedy}") from error

    def describe(self, kind: str, name: str) -> str:
        """Return a plugin's name as messages give it: "robot=sim (from mtt 0.1.0)"."""
        return f"{kind}={name} (from {self.offers[kind][name].package})"

    def config_packages(self) -> list[str]:
        return [package for packages in self.manager.hook.mtt_config_packages() for package in packages]

    def _load(self, entry: EntryPoint) -> None:
        package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else "an unknown package"
        try:
            plugin = entry.load()
        except Exception as error:
            raise PluginError(
                f"The plugin {entry.value} (from {package}) failed to import: {type(error).__name__}: {error}. "
                "Repair or uninstall that package."
            ) from error
        if not self.manager.is_registered(plugin):  # an editable install can show its entry points twice
            self._register(plugin, entry.value, package)

    def _register(self, plugin: object, name: str, package: str) -> None:
        try:
            self.manager.register(plugin, name)
            self.manager.check_pending()
        except pluggy.PluginValidationError as error:
            raise PluginError(
                f"The plugin {name} (from {package}) does not match mtt's hooks: {error}. "
                "Compare it with mtt.hookspecs."
            ) from error
        self.packages[name] = package

    def _collect(self, kind: str) -> dict[str, Offer]:
        offers: dict[str, Offer] = {}
        for hook in getattr(self.manager.hook, HOOKS[kind]).get_hookimpls():
            package = self.packages[hook.plugin_name]
            try:
                factories = dict(hook.function())
            except Exception as error:
                raise PluginError(
                    f"{HOOKS[kind]} of the plugin {hook.plugin_name} (from {package}) failed: {error}. "
                    "It must return a dict of factories by name."
                ) from error
            for name, factory in factories.items():
                if name in offers:
                    raise PluginError(
                        f"Both {offers[name].package} and {package} offer {kind}={name}. "
                        "Rename one of them, or uninstall one package."
                    )
                offers[name] = Offer(factory, package)
        return offers


@functools.cache
def installed() -> Registry:
    """Return the process's registry of installed plugins."""
    return Registry()


def _rebuilt(extra: list[object]) -> Registry:
    plugins = [importlib.import_module(plugin) if isinstance(plugin, str) else plugin for plugin in extra]
    return Registry(plugins) if plugins else installed()
