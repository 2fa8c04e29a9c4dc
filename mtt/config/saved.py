"""Start from a saved run's own config, with the command line's overrides on top: for `run=` and `resume=`."""

import copy
import importlib.resources
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig

from mtt.config.belongings import hand_over
from mtt.config.composition import CONFIG_PACKAGE, compose, parse, registry, resolved
from mtt.config.overrides import key_of, quoted
from mtt.config.settings import checked
from mtt.errors import ConfigError, DataError
from mtt.plugging.registry import CONFIGURED_KINDS
from mtt.runs.checkpoint import check_format
from mtt.runs.files import AnyPath, UserPath, absolute_path, plain

FORMAT = 1
MAX_BYTES = 2**20
_GROUPS = CONFIGURED_KINDS  # those whose choice a saved config shows, as their `name`
_MISSING = object()


def read_config(folder: AnyPath) -> dict[str, Any]:
    """Return the `config.yaml` of a run's folder."""
    folder = absolute_path(folder)
    path = folder / "config.yaml"
    if not path.is_file():
        state = (
            "holds no config.yaml" if folder.is_dir() else "is not a folder" if folder.exists() else "does not exist"
        )
        raise DataError(f"{folder} {state}. Give the folder of a run.")
    if path.stat().st_size > MAX_BYTES:
        raise DataError(f"{path} is larger than 1 MiB, so it is no config of mtt. Give the folder of a run.")
    try:
        content = path.read_bytes()
        # Aliases can blow a small file up beyond any memory, and mtt writes none.
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(content)):
            raise yaml.YAMLError("it uses YAML aliases")
        config = yaml.safe_load(content)
    except (yaml.YAMLError, RecursionError) as error:
        raise DataError(f"{path} is damaged: {' '.join(str(error).split())}. Repair or restore it.") from error
    check_format(config, FORMAT, path)
    for group in _GROUPS:
        if not isinstance(config.get(group), dict) or not isinstance(config[group].get("name"), str):
            raise DataError(f"{path} is damaged: it lacks {group}.name. Repair or restore it.")
    return config


def implied_overrides(overrides: Sequence[str]) -> list[str]:
    """Return what must precede `overrides` for Hydra to know the saved run's keys and, on resuming, its folder."""
    parsed = parse(overrides)
    given = {override.key_or_group: override for override in parsed if not override.is_sweep_override()}
    paths = {key: given[key].value() if key in given else None for key in ("run", "resume")}
    folder = _saved_folder(paths)
    if folder is None:
        return []
    # A group counts as chosen if it is named, or if a named task or experiment changes it.
    chosen = {override.key_or_group for override in parsed}
    if bundles := [given[key].input_line or "" for key in ("task", "experiment") if key in given]:
        usual, now = (compose(some).hydra.runtime.choices for some in ([], bundles))
        chosen |= {group for group in _GROUPS if usual[group] != now[group]}
    chosen |= {"reward"} if "task" in chosen else set()
    chosen |= {"mode"} if paths["resume"] is None else set()
    saved = read_config(folder)
    implied = [f"{group}={name}" for group, name in _choices(saved).items() if group not in chosen]
    # An experiment may have added a section. Hydra lets an override change only keys that it knows.
    implied += [f"++{key}=null" for key in given if not given[key].is_add() and _is_added_setting(key, saved)]
    if paths["resume"] is not None and "hydra.run.dir" not in given:
        implied.append(f"hydra.run.dir={quoted(str(folder))}")
    return implied


def final_config(composed: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
    """Return the config that a run uses: resolved, on top of any saved run's, and with absolute paths."""
    config = resolved(composed)
    _refuse_a_false_label(config["task"]["name"], overrides)
    if (folder := _saved_folder(config)) is not None:
        config = _on_top_of(read_config(folder), config, overrides)
    for key in ("run", "resume", "init"):
        config[key] = plain(checked(config[key], UserPath | None, key))
    policy = folder or (config["init"] and Path(config["init"]))
    if policy and (policy / "config.yaml").is_file():  # the mode says what is wrong with any other folder
        hand_over(read_config(policy), config, overrides)
    if "path" in config["ball_source"]:
        path = config["ball_source"]["path"]
        kind = list[UserPath] if isinstance(path, list) else UserPath | None
        config["ball_source"]["path"] = plain(checked(path, kind, "ball_source.path"))
    return config


def _refuse_a_false_label(label: str, overrides: Sequence[str]) -> None:
    given = {key_of(override): override.partition("=")[2] for override in overrides}
    if "task.name" in given and given.get("task", label) != label and label in registry().offers["task"]:
        raise ConfigError(f"task={given['task']} and task.name={label} name two different tasks. Leave one out.")


def _saved_folder(config: dict[str, Any]) -> Path | None:
    if config["resume"] is not None:
        if config["run"] is not None:
            raise ConfigError("run= and resume= are both given. Use resume= to continue a run, run= to look at one.")
        return checked(config["resume"], UserPath, "resume")
    if config["run"] is not None:
        folder = checked(config["run"], UserPath, "run")
        if not folder.is_dir() or (folder / "config.yaml").exists():  # else a sweep's folder, which the mode judges
            return folder
    return None


def _is_added_setting(key: str, saved: dict[str, Any]) -> bool:
    """Say whether the dotted `key` names a single value of the saved config, in a section that the defaults lack."""
    parts, node = key.split("."), saved
    for part in parts:
        if not isinstance(node, dict) or part not in node:
            return False
        node = node[part]
    return len(parts) > 1 and not isinstance(node, dict) and parts[0] not in _GROUPS and parts[0] not in compose([])


def _choices(saved: dict[str, Any]) -> dict[str, str]:
    """Return the saved run's group choices, less those that this installation lacks: the command may replace them."""
    choices = {kind: saved[kind]["name"] for kind in CONFIGURED_KINDS if saved[kind]["name"] in registry().offers[kind]}
    if "task" in choices:
        return choices
    try:  # a task may also be only a config, which builds on another
        compose([f"task={saved['task']['name']}"])
    except ConfigError:
        return choices
    return choices | {"task": saved["task"]["name"]}


def _on_top_of(saved: dict[str, Any], wanted: dict[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """`wanted` is the defaults plus the overrides; carry what those overrides changed over to `saved`."""
    defaults = resolved(compose([f"{group}={name}" for group, name in _choices(saved).items()]))
    earlier = yaml.safe_load((importlib.resources.files(CONFIG_PACKAGE) / "earlier.yaml").read_bytes())
    config = _carry(_completed(saved, earlier, defaults), defaults, wanted)
    for override in parse(overrides):
        key = override.key_or_group
        if key in ("scene", "ball") or (key in _GROUPS and key != "task" and override.value() != saved[key]["name"]):
            # Another robot inherits nothing from the saved one; another ball source keeps the saved throws.
            config[key] = config[key] if key == "ball_source" else wanted[key]
        elif key not in _GROUPS:
            _copy_key(key.split("."), wanted, config)
    if wanted["resume"] is None:
        config |= {"mode": wanted["mode"], "init": wanted["init"], "resume": None}
    elif saved["mode"]["name"] == "eval":
        raise ConfigError(f"{wanted['resume']} is an evaluation, which cannot be resumed. Evaluate again.")
    return config


def _completed(saved: dict[str, Any], earlier: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Give the keys that `saved` lacks, and the chosen plugins have, the values that stood for them before."""
    completed = dict(saved)
    for key in earlier.keys() & defaults.keys():
        if all(isinstance(value, dict) for value in (earlier[key], defaults[key], saved.get(key, {}))):
            completed[key] = _completed(saved.get(key, {}), earlier[key], defaults[key])
        else:
            completed.setdefault(key, earlier[key])
    return completed


def _carry(saved: Any, before: Any, after: Any) -> Any:
    if isinstance(saved, dict) and isinstance(after, dict) and (isinstance(before, dict) or before is _MISSING):
        before = {} if before is _MISSING else before
        keys = [*after, *(key for key in saved if key not in before and key not in after)]
        return {key: _carry(*(tree.get(key, _MISSING) for tree in (saved, before, after))) for key in keys}
    # A key that a later release added, and earlier.yaml does not list, takes its default.
    return copy.deepcopy(saved if saved is not _MISSING and before == after else after)


def _copy_key(path: list[str], source: Any, target: Any) -> None:
    for part in path[:-1]:
        if not isinstance(source.get(part), dict) or not isinstance(target.get(part), dict):
            path = [part]
            break
        source, target = source[part], target[part]
    if path[-1] in source:
        target[path[-1]] = source[path[-1]]
