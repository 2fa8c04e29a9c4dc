"""Compose configs with Hydra, from mtt's own groups and from those of every installed plugin."""

import functools
import importlib.resources
import inspect
import re
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mtt.config.cores import cores
from mtt.config.settings import closest, suggest
from mtt.errors import ConfigError, PluginError
from mtt.plugging.registry import CONFIGURED_KINDS, Lazy, Registry, installed
from mtt.runs.files import plain

CONFIG_PACKAGE = "mtt_conf"
_one_at_a_time = threading.RLock()  # Hydra keeps its state in globals


def _config_file(name: str, *, _root_: DictConfig) -> str:
    """`${mtt_file:robot/fitted.npz}` is the path of that file in the folders of configs, wherever they now lie."""
    sources = (_root_.hydra if "hydra" in _root_ else HydraConfig.get()).runtime.config_sources
    found = (Path(source.path, name) for source in sources if source.schema == "file")
    return str(next((path.absolute() for path in found if path.is_file()), name))


OmegaConf.register_new_resolver("mtt_cores", cores, replace=True)
OmegaConf.register_new_resolver("mtt_file", _config_file, replace=True)


_with_extra_plugins: ContextVar[Registry | None] = ContextVar("registry", default=None)


def registry() -> Registry:
    """Return the plugins that configs can choose from."""
    return _with_extra_plugins.get() or installed()


def config_packages() -> list[str]:
    return [CONFIG_PACKAGE, "mtt_sweeps", *registry().config_packages()]


class PluginConfigs(SearchPathPlugin):
    """Hydra's own scan of `hydra_plugins` can miss editable installs, so config packages come through a hook."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for package in config_packages()[1:]:
            search_path.append(provider=package, path=f"pkg://{package}")


def register_configs() -> None:
    """Show Hydra the plugins' config packages, and a config for each plugin that ships none."""
    with _one_at_a_time:
        _register_once()


@functools.cache
def _register_once() -> None:
    Plugins.instance().register(PluginConfigs)
    _store_missing_configs()


@contextmanager
def offering(plugins: Sequence[object]) -> Iterator[Registry]:
    """Within this block, objects with hooks count as installed plugins do."""
    register_configs()
    if not plugins:
        yield registry()
        return
    store = ConfigStore.instance()
    earlier = {kind: dict(store.repo.get(kind, {})) for kind in CONFIGURED_KINDS}
    before = _with_extra_plugins.set(Registry(plugins))
    try:
        _store_missing_configs()
        yield registry()
    finally:
        _with_extra_plugins.reset(before)
        store.repo.update(earlier)


@contextmanager
def stored(primary: dict[str, Any], groups: dict[str, Any]) -> Iterator[str]:
    """Yield a name for `primary`, whose default choice for each of `groups` is then the config that is given there."""
    name, store = f"_saved_{uuid.uuid4().hex}", ConfigStore.instance()
    defaults = [next(({group: name} for group in groups if group in entry), entry) for entry in primary["defaults"]]
    with _one_at_a_time:
        for group, config in groups.items():
            store.store(name, config, group=group, package="_global_")
        store.store(name, primary | {"defaults": defaults})
    try:
        yield name
    finally:
        with _one_at_a_time:  # Hydra copies the whole store whenever it composes
            for folder in (store.repo, *(store.repo.get(group, {}) for group in groups)):
                folder.pop(f"{name}.yaml", None)


def compose(overrides: Sequence[str], primary: str = "config") -> DictConfig:
    """Compose mtt's config, `hydra` node included. It works inside mtt's own jobs and inside other Hydra apps."""
    register_configs()
    with _one_at_a_time, explained_errors(), _mtts_hydra():
        return hydra.compose(primary, list(overrides), return_hydra_config=True)


def files_used(overrides: Sequence[str]) -> list[tuple[str, str]]:
    """Return the config files that `compose` merges, in order: each one's name, and the key that it goes under."""
    with explained_errors(), _mtts_hydra():
        used = GlobalHydra.instance().config_loader().compute_defaults_list("config", list(overrides), RunMode.RUN)
    return [(default.config_path or "", default.package or "") for default in used.defaults]


def resolved(config: DictConfig) -> dict[str, Any]:
    """Return the config without its `hydra` node, as plain dictionaries with every interpolation resolved."""
    with explained_errors():
        values = {str(key): config[key] for key in config if key != "hydra"}
        return {
            key: OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
            if OmegaConf.is_config(value)
            else value
            for key, value in values.items()
        }


@contextmanager
def explained_errors() -> Iterator[None]:
    """Reword Hydra's errors in mtt's manner."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        choices = [option for option in error.options or [] if not option.startswith("_")]
        raise ConfigError(
            f"{group}={name} is unknown. {suggest(name, choices)} Or install the plugin that offers it."
        ) from error
    except OverrideParseException as error:
        raise ConfigError(
            f"The argument {error.override!r} cannot be read. Write KEY=VALUE, with unusual values in quotes: "
            "\"KEY='a value'\"."
        ) from error
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(_reworded(error)) from error


def flattened(config: dict[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Return the single values of a nested config, by their dotted keys."""
    values: dict[str, Any] = {}
    for key, value in config.items():
        nested = isinstance(value, dict) and value
        values |= flattened(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return values


def _reworded(error: Exception) -> str:
    unknown = re.match(r"Could not override '([^']+)'\.\nTo append to your config", str(error))
    if unknown is None:
        cause = f": {str(error.__cause__).splitlines()[0]}" if error.__cause__ else ""
        return " ".join(str(error).split("\n    full_key")[0].split()).rstrip(".") + f"{cause}. See mtt --help."
    section, _, name = unknown[1].rpartition(".")
    node = getattr(error.__cause__, "parent_node", None)
    if not isinstance(node, DictConfig):
        return f"{unknown[1]} is not a setting. Add --cfg job to the other arguments to list them all."
    root = cast(dict[str, Any], OmegaConf.to_container(node._get_root()))
    hydra_node = root.pop("hydra", {})
    bundles = [group for group in hydra_node.get("runtime", {}).get("choices", {}) if "/" not in group]
    if OmegaConf.select(node._get_root(), section, default=None) is not node:  # the section itself is wrong
        section, _, name = f"{node._get_full_key(None)}.{error.__cause__.key}".lstrip(".").rpartition(".")  # type: ignore[union-attr]
    beside = {str(key) for key in node if key != "hydra"} | (set() if section else {"experiment", "sweep", *bundles})
    # The likeliest slip after a misspelling is a real key in the wrong section.
    everywhere = [*flattened(root), "hydra.run.dir"]
    last = closest(name, {key.rpartition(".")[2] for key in everywhere}, cutoff=0.8)
    elsewhere = [key for key in everywhere if key.rpartition(".")[2] == last]
    if elsewhere and (closest(name, beside, cutoff=0.8) is None or (last == name and name not in beside)):
        remedy = f"Did you mean {' or '.join(sorted(elsewhere, key=lambda key: key.count('.'))[:3])}? See mtt --help."
    else:
        remedy = suggest(name, beside)
    return f"{unknown[1]} is not a setting{f' in the chosen {section}' if section else ''}. {remedy}"


@contextmanager
def _mtts_hydra() -> Iterator[None]:
    instance = GlobalHydra.instance()
    if instance.is_initialized():
        paths = [element.path for element in instance.config_loader().get_search_path().get_path()]
        if f"pkg://{CONFIG_PACKAGE}" in paths:  # in a job of mtt's, whose --config-dir must stay in force
            yield
            return
    others, instance.hydra = instance.hydra, None
    try:
        with hydra.initialize_config_module(CONFIG_PACKAGE, version_base="1.3", job_name="mtt"):
            yield
    finally:
        GlobalHydra.instance().hydra = others


def _store_missing_configs() -> None:
    roots = []
    for package in config_packages():
        try:
            roots.append(importlib.resources.files(package))
        except (ImportError, TypeError) as error:
            raise PluginError(
                f"mtt_config_packages names {package}, which cannot be imported: {error}. Repair that plugin."
            ) from error
    for kind in CONFIGURED_KINDS:
        for name, offer in registry().offers[kind].items():
            if not any((root / kind / f"{name}.yaml").is_file() for root in roots):
                ConfigStore.instance().store(name, {"name": name, **_defaults(kind, offer.factory)}, group=kind)


def _defaults(kind: str, factory: Any) -> dict[str, Any]:
    """Return a factory's own defaults. Where it has none, those of the kind's usual choice stand in."""
    if isinstance(factory, Lazy) or not callable(factory):
        return {}
    named = [p for p in inspect.signature(factory).parameters.values() if p.name != "context"]
    simple = str | int | float | list | tuple | dict | Path | None
    defaults = {p.name: plain(p.default) for p in named if isinstance(p.default, simple)}
    if required := [p.name for p in named if p.default is p.empty and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]:
        with _mtts_hydra():
            usual = resolved(hydra.compose("config"))[kind]
        defaults |= {name: usual[name] for name in required if name in usual}
    return defaults
