"""Start from a saved run, for `run=`, `resume=` and `init=`.

Its config takes the place of mtt's defaults, and each of its sections that of a group's default choice. Hydra then
puts the command line on top, as it does for any run.
"""

import functools
import importlib.resources
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import DictConfig, OmegaConf

from mtt.config.composition import CONFIG_PACKAGE, compose, flattened, registry, resolved, stored
from mtt.config.overrides import key_of, values_of
from mtt.config.settings import checked
from mtt.errors import ConfigError
from mtt.plugging.registry import CONFIGURED_KINDS
from mtt.runs.config_file import FILE_NAME, new_record, read_config
from mtt.runs.files import SHIPPED_RUNS, UserPath, plain

GROUPS = ("scene", "ball", *CONFIGURED_KINDS)
SOURCES = ("resume", "run", "init")  # of those that are given, the first counts
# Whatever replaces their section, these stay with the policy unless they are typed, as its start posture does.
_NETWORK = ("hidden", "critic_hidden", "activation", "action_limit", "memory", "memory_size", "history", "network")
OF_THE_POLICY = ("action.gain", *(f"agent.{key}" for key in _NETWORK))


def saved_folder(paths: Mapping[str, Any]) -> Path | None:
    """Return the run that a config, or the values of a command line, start from."""
    for key in SOURCES:
        if (folder := checked(paths.get(key), UserPath | None, key)) is not None:
            # The mode judges a folder without a config, such as a sweep's, or one with a checkpoint alone.
            return None if key != "resume" and folder.is_dir() and not (folder / FILE_NAME).exists() else folder
    return None


def primary_config(paths: Mapping[str, Any]) -> AbstractContextManager[str]:
    """Within this block, the name of the config that Hydra starts from: mtt's defaults, or a saved run's."""
    if (folder := saved_folder(paths)) is None:
        return nullcontext("config")
    saved, resuming = read_config(folder), paths.get("resume") is not None
    if resuming and saved["mode"]["name"] == "eval":
        raise ConfigError(f"{folder} is an evaluation, which cannot be resumed. Evaluate again.")
    if resuming and folder.parent == SHIPPED_RUNS:
        raise ConfigError(
            f"{plain(folder)} is a part of mtt, and cannot be resumed. Train on with init={plain(folder)}."
        )
    primary, own = _yaml("config.yaml"), _completed(saved)
    sections = {group: {group: own.pop(group)} for group in GROUPS}
    if "virtual_lab" in own:  # it stands in for this robot, and must not catch the commands meant for another
        sections["robot"]["virtual_lab"] = own.pop("virtual_lab")
    if not resuming:
        del sections["mode"]
        own |= dict.fromkeys(SOURCES)
    return stored(primary | own | {"threads": primary["threads"], "run_record": None}, sections)


def final_config(composed: DictConfig, overrides: Sequence[str]) -> dict[str, Any]:
    """Return the config that a run uses: resolved, with absolute paths, and with what a saved run keeps."""
    config, typed = resolved(composed), {key_of(line) for line in overrides}
    _refuse_contradictions(config["task"]["name"], values_of(overrides))
    for key in SOURCES:
        config[key] = plain(checked(config[key], UserPath | None, key))
    config["run_record"] = new_record() | {"command": list(overrides), "unrecorded": config["init"] or config["run"]}
    same_arm = False
    if (folder := saved_folder(config)) is not None:
        saved = read_config(folder)
        _hand_over(saved, config, typed)
        same_arm = config["resume"] is not None and saved["robot"]["name"] == config["robot"]["name"]
    if "steps" not in typed and not same_arm and config["mode"]["name"] == "train":
        steps, most = config["steps"], config["robot"].get("default_steps")
        config["steps"] = min(steps, most) if isinstance(steps, int) and isinstance(most, int) else steps
    if "path" in config["ball_source"]:
        path = config["ball_source"]["path"]
        kind = list[UserPath] if isinstance(path, list) else UserPath | None
        config["ball_source"]["path"] = plain(checked(path, kind, "ball_source.path"))
    return config


def is_typed(key: str, typed: Iterable[str]) -> bool:
    """Say whether the dotted `key`, a part of it, or a section around it is among the `typed` keys."""
    return any(f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.") for other in typed)


def earlier_values() -> dict[str, Any]:
    """Return, by dotted key, what held before each key existed."""
    return flattened(_yaml("earlier.yaml"))


def mount_of(config: Mapping[str, Any]) -> Any:
    return config["scene"].get("mount_deg") or [0, 0, 0]


def posture_of(config: Mapping[str, Any]) -> Any:
    """Return the start posture in degrees that a config gives its robot, or None."""
    start = config["robot"].get("start")  # a real arm's
    posture = (start.get("angles_deg") if isinstance(start, dict) else None) or config["robot"].get("start_deg")
    return posture if isinstance(posture, list) else None


def _hand_over(saved: dict[str, Any], config: dict[str, Any], typed: set[str]) -> None:
    keys, robot, posture = typed - set(GROUPS), config["robot"], posture_of(saved)
    meant = earlier_values() | flattened(saved)
    kept = {key: value for key, value in meant.items() if key in OF_THE_POLICY}
    kept |= {f"ball_source.{key}": value for key, value in saved["ball_source"].items() if "ball_source" in typed}
    kept |= {"robot.start_deg": posture}
    # On another mount, the same angles are another posture.
    if posture is None or mount_of(saved) != mount_of(config) or len(posture) != len(posture_of(config) or posture):
        del kept["robot.start_deg"]
    for key, value in kept.items():
        section, name = key.split(".")
        if name in config[section] and name != "name" and not is_typed(key, keys):
            config[section][name] = value
    if "robot.start_deg" in keys and isinstance(robot.get("start"), dict) and not is_typed("robot.start", keys):
        robot["start"]["angles_deg"] = None  # a saved one would take the place of what was typed
    record, renewed = saved["run_record"], typed - {"ball_source"}
    config["run_record"] |= {
        **{key: record[key] for key in ("ids", "summary") if config["resume"] is not None},
        "inputs": [
            entry
            for entry in record["inputs"]
            if isinstance(entry["for"], str) or not any(is_typed(key, renewed) for key in entry["for"])
        ],
        "unrecorded": record["unrecorded"],
    }


def _completed(saved: dict[str, Any]) -> dict[str, Any]:
    """Return a saved config for Hydra, with the keys that were added since, as conf/earlier.yaml describes."""
    offered = [kind for kind in CONFIGURED_KINDS if saved[kind]["name"] in registry().offers[kind]]
    today, written = _defaults(tuple(f"{kind}={saved[kind]['name']}" for kind in offered), registry())
    today = today | {kind: {} for kind in CONFIGURED_KINDS if kind not in offered}  # the command may replace those
    if "task" not in offered:
        today["task"] = _yaml("config.yaml")["task"]
    config = _filled(_escaped(saved), _yaml("earlier.yaml"), today)
    values, own = flattened(config), flattened(saved)
    for key, text in written.items():
        # A key that follows another, as agent.reward_scale does task.reward_scale, goes on doing so.
        followed = re.fullmatch(r"\$\{([\w.]+)\}", str(text))
        if followed and {key, followed[1]} <= values.keys() and (key not in own or own[key] == values[followed[1]]):
            *path, name = key.split(".")
            functools.reduce(dict.__getitem__, path, config)[name] = text
    return config


@functools.lru_cache(maxsize=32)
def _defaults(choices: tuple[str, ...], plugins: object) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the config of these choices: resolved, and as it is written, by dotted keys."""
    composed = compose(choices)
    return resolved(composed), flattened(cast(dict[str, Any], OmegaConf.to_container(composed)))


def _filled(saved: Any, earlier: Any, today: Any) -> Any:
    if not (isinstance(saved, dict) and isinstance(today, dict)):
        return saved
    earlier = earlier if isinstance(earlier, dict) else {}
    absent = {key: earlier.get(key, value) for key, value in today.items()}
    absent |= {key: {} for key, value in today.items() if isinstance(value, dict)}
    return {key: _filled(value, earlier.get(key), today.get(key)) for key, value in (absent | saved).items()}


def _escaped(value: Any) -> Any:
    """Saved text stays text, even if it looks like an interpolation."""
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


@functools.cache
def _yaml(name: str) -> dict[str, Any]:
    return yaml.safe_load((importlib.resources.files(CONFIG_PACKAGE) / name).read_bytes())


def _refuse_contradictions(label: str, given: dict[str, Any]) -> None:
    if given.get("resume") is not None and given.get("run") is not None:
        raise ConfigError("run= and resume= are both given. Use resume= to continue a run, run= to look at one.")
    if "task.name" in given and given.get("task", label) != label and label in registry().offers["task"]:
        raise ConfigError(f"task={given['task']} and task.name={label} name two different tasks. Leave one out.")
