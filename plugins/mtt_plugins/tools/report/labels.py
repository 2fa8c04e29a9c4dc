"""Name the groups of a sweep by the settings in which they differ."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

# Beside the seed, what says where a run was written or logged, not what it did.
_BOOKKEEPING = ("seed", "run", "resume", "run_record", "format", "threads", "wandb", "report", "live", "viewer")
_CHOICES = tuple(f"{kind}.name" for kind in ("task", "agent", "robot", "ball_source", "rebound", "reward", "mode"))
_LONG_LABEL_KEYS, _LONG_LIST = 3, 20  # the second in characters

Settings: TypeAlias = dict[str, str]  # values as they would be typed, by dotted key


def flattened(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in config.items():
        if not prefix and key in _BOOKKEEPING:
            continue
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", _typed(value)


def labels(settings: Sequence[Settings], differing: Sequence[str], commands: Sequence[Sequence[str]]) -> list[str]:
    """Name each group by all that differs. A plugin's name stands for those of its own keys that come with it.

    Args:
        commands: Each group's overrides. A name never stands for a key that was typed.
    """
    given = [{part.partition("=")[0].lstrip("+~"): part.partition("=")[2] for part in command} for command in commands]
    typed, experiments = set().union(*given), [one.get("experiment") for one in given]

    def comes_with_its_plugin(key: str) -> bool:
        name = f"{key.partition('.')[0]}.name"
        pairs = {(one.get(name), one.get(key)) for one in settings}
        return key not in typed and len(pairs) == len({plugin for plugin, _ in pairs})

    choices = [key for key in _CHOICES if key in differing]
    others = [key for key in differing if key not in choices and not comes_with_its_plugin(key)]
    shown = [*choices, *sorted(others, key=lambda key: key not in typed)]
    usual = {}
    if len(others) > _LONG_LABEL_KEYS:  # as in ablations, where each group changes one thing of its own
        commonest = {key: Counter(one.get(key) for one in settings).most_common(1)[0] for key in others}
        usual = {key: value for key, (value, count) in commonest.items() if count > len(settings) / 2}
    values = {key: _shortened([one.get(key, "") for one in settings]) for key in shown}
    found = []
    for index, (one, experiment) in enumerate(zip(settings, experiments, strict=True)):
        words = [f"experiment={experiment}"] if experiment and len(set(experiments)) > 1 else []
        own = (key for key in shown if one.get(key) not in (None, usual.get(key)))
        found.append(" ".join([*words, *(f"{key.removesuffix('.name')}={values[key][index]}" for key in own)]))
    return [label or ("the common settings" if shown else f"task={settings[0]['task.name']}") for label in found]


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, float) and value.is_integer():  # 1 and 1.0 are one setting
        value = int(value)
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _shortened(values: Sequence[str]) -> list[str]:
    """Drop the start that all paths, or all long lists, among `values` share. It would crowd out what differs."""
    if all(value.startswith("[") for value in values):
        shared = os.path.commonprefix(list(values)).rpartition(",")[0]  # noqa: RUF071 (these are no paths)
        return [f"[…{value.removeprefix(shared)}" if len(shared) > _LONG_LIST else value for value in values]
    folders = [Path(value).parent for value in values if value.startswith("/")]
    shared = os.path.commonpath(folders).rstrip("/") + "/" if folders else ""
    return [value.removeprefix(shared) for value in values]
