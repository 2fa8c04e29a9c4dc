"""Compose configs with Hydra, from mtt's own groups and from those of every installed plugin."""

import functools
import importlib.resources
import inspect
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from mtt.config.settings import suggest
from mtt.errors import ConfigError, PluginError
from mtt.plugging.registry import CONFIGURED_KINDS, Lazy, installed
from mtt.runs.files import plain

CONFIG_PACKAGE = "mtt_conf"


def config_packages() -> list[str]:
    return [CONFIG_PACKAGE, "mtt_sweeps", *installed().config_packages()]


class PluginConfigs(SearchPathPlugin):
    """Hydra's own scan of `hydra_plugins` can miss editable installs, so config packages come through a hook."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for package in config_packages()[1:]:
            search_path.append(provider=package, path=f"pkg://{package}")


@functools.cache
def register_configs() -> None:
    """Show Hydra the plugins' config packages, and a config for each plugin that ships none."""
    roots = []
    for package in config_packages():
        try:
            roots.append(importlib.resources.files(package))
        except (ImportError, TypeError) as error:
            raise PluginError(
                f"mtt_config_packages names {package}, which cannot be imported: {error}. Repair that plugin."
            ) from error
    Plugins.instance().register(PluginConfigs)
    for kind in CONFIGURED_KINDS:
        for name, offer in installed().offers[kind].items():
            if not any((root / kind / f"{name}.yaml").is_file() for root in roots):
                ConfigStore.instance().store(name, {"name": name, **_defaults(offer.factory)}, group=kind)


def compose(overrides: Sequence[str]) -> DictConfig:
    """Compose mtt's config, `hydra` node included. It works inside mtt's own jobs and inside other Hydra apps."""
    register_configs()
    with explained_errors(), _mtts_hydra():
        return hydra.compose("config", [forgiving(override) for override in overrides], return_hydra_config=True)


def resolved(config: DictConfig) -> dict[str, Any]:
    """Return the config without its `hydra` node, as plain dictionaries with every interpolation resolved."""
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    with explained_errors():
        return cast(dict[str, Any], OmegaConf.to_container(own, resolve=True, throw_on_missing=True))


def parse(overrides: Sequence[str]) -> list[Override]:
    with explained_errors():
        return OverridesParser.create().parse_overrides([forgiving(override) for override in overrides])


def quoted(text: str) -> str:
    """Return `text` as a value that Hydra's override grammar reads back unchanged."""
    if re.fullmatch(r"/[\w./-]*", text, re.ASCII):
        return text
    return QuotedString(text.replace("${", "\\${"), Quote.single).with_quotes()


def forgiving(override: str) -> str:
    """Quote a path that Hydra's grammar would reject, such as one with brackets, `=` or accented letters."""
    key, _, value = override.partition("=")
    try:
        OverridesParser.create().parse_override(override)
    except HydraException:
        if value and value[0] not in "[{'\"" and ("/" in value or not value.isascii() or Path(value).exists()):
            return f"{key}={quoted(value)}"
    return override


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


def _reworded(error: Exception) -> str:
    unknown = re.match(r"Could not override '([^']+)'\.\nTo append to your config", str(error))
    if unknown is None:
        cause = f": {str(error.__cause__).splitlines()[0]}" if error.__cause__ else ""
        return " ".join(str(error).split("\n    full_key")[0].split()).rstrip(".") + f"{cause}. See mtt --help."
    section, _, name = unknown[1].rpartition(".")
    node = getattr(error.__cause__, "parent_node", None)
    known = suggest(name, map(str, node.keys() - {"hydra"})) if isinstance(node, DictConfig) else ""
    where = f" in the chosen {section}" if section else ""
    return f"{unknown[1]} is not a setting{where}. {known or 'Add --cfg job to the other arguments to list them all.'}"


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


def _defaults(factory: Any) -> dict[str, Any]:
    if isinstance(factory, Lazy) or not callable(factory):
        return {}
    parameters = inspect.signature(factory).parameters.values()
    simple = str | int | float | list | tuple | dict | Path | None
    return {p.name: plain(p.default) for p in parameters if p.name != "context" and isinstance(p.default, simple)}
