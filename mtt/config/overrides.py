"""Turn what people type, or give from Python, into overrides that Hydra reads as they were meant."""

import functools
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from mtt.errors import ConfigError
from mtt.plugging.registry import CONFIGURED_KINDS

Overrides: TypeAlias = Sequence[str] | Mapping[str, Any]

# Keys that hold text, however much it looks like a number. The last two lines also take in plugins' own keys.
_TEXT_KEY = re.compile(
    r"""run | resume | init | hydra\.sweep\.subdir | wandb\.(project|entity|group|name|tags)
    | .+\.(logs|calibration|cameras|segment_id)
    | (.+[._])?(path|dir|folder|file)""",
    re.VERBOSE,
)
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")  # Hydra makes these itself


def understood(overrides: Overrides) -> list[str]:
    """Return `overrides` for Hydra. Doing so twice changes nothing."""
    if isinstance(overrides, str):
        raise ConfigError(f"overrides is one string. Give a list, such as {overrides.split()}.")
    lines = _lines(overrides) if isinstance(overrides, Mapping) else list(overrides)
    for line in lines:
        if not isinstance(line, str):
            raise ConfigError(f"overrides holds {line!r}. Give a list of 'KEY=VALUE' strings, or a dict.")
    return _with_names_as_choices([_with_text_kept(line) for line in lines])


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def values_of(overrides: Sequence[str]) -> dict[str, Any]:
    """Return what each override sets its key to; for a sweep over a list, the first value."""
    values = {}
    for line in overrides:
        if (parsed := _parsed(line.partition("=")[2])) is not None and not parsed.is_sweep_override():
            values[key_of(line)] = parsed.value()
        elif parsed is not None and parsed.is_choice_sweep():
            values[key_of(line)] = _read(next(parsed.sweep_string_iterator(), "null"))
    return values


def quoted(text: str) -> str:
    """Return `text` as a value that Hydra's override grammar reads back unchanged."""
    if re.fullmatch(r"/[\w./-]*", text, re.ASCII):
        return text
    return QuotedString(text.replace("${", "\\${"), Quote.single).with_quotes()


def _lines(settings: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, value in settings.items():
        if isinstance(value, Mapping) and "." not in key:  # Hydra would take a group's name for a choice
            lines += _lines({f"{key}.{inner}": item for inner, item in value.items()})
        else:
            lines.append(f"{key}={_written(value, key)}")
    return lines


def _written(value: Any, key: str) -> str:
    """Write a Python value in Hydra's grammar."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, os.PathLike):
        return quoted(os.fspath(value))
    if isinstance(value, str):
        bare = re.fullmatch(r"\w+", value, re.ASCII) and _read(value) == value
        return value if bare else QuotedString(value, Quote.single).with_quotes()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{inner}:{_written(item, key)}" for inner, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(_written(item, key) for item in value) + "]"
    if value is None or isinstance(value, int | float):
        return "null" if value is None else str(value)
    raise ConfigError(f"{key} is {value!r}, which no config can hold. Give numbers, text, paths, lists or dicts.")


def _with_text_kept(override: str) -> str:
    """Quote what Hydra's grammar would reject or change: it reads the folder 2024_01_05 as the number 20240105."""
    head, _, value = override.partition("=")
    key = key_of(override)
    if key in _FOLDER_KEYS and re.match(r"['\"]?~", value):
        value = re.sub(r"~[^/'\"]*", lambda home: os.path.expanduser(home[0]), value, count=1)  # noqa: PTH111
    if not value or value[0] in "{'\"":
        return f"{head}={value}" if value else override
    is_text = _TEXT_KEY.fullmatch(key) is not None
    if is_text and re.search(r"[],[(]", value) and os.path.lexists(os.path.expanduser(value)):  # noqa: PTH111
        return f"{head}={quoted(value)}"
    if not re.search(r"['\"{]|^\w+\(.*\)$", value) and (value[0] == "[" or "[" not in value):
        # One value, a list of them, or a sweep over them
        kept = re.sub(r"[^][,\s]([^][,]*[^][,\s])?", lambda item: _kept(item[0], key, is_text), value)
        if _parsed(kept) is not None and (value[0] == "[" or _parsed(value) is not None):
            return f"{head}={kept}"
    if _parsed(value) is None and (is_text or _looks_like_text(value)) and (value[0] != "[" or value[-1] != "]"):
        value = quoted(value)
    return f"{head}={value}"


def _kept(item: str, key: str, is_text: bool) -> str:
    if _parsed(item) is None:
        return quoted(item) if is_text or _looks_like_text(item) else item
    read = _read(item)
    if isinstance(read, bool):
        changed = is_text and os.path.lexists(item)
    elif isinstance(read, int):
        changed = str(read) != item and (is_text or (key != "steps" and os.path.lexists(item)))
    else:
        changed = is_text and isinstance(read, float)
    return quoted(item) if changed else item


def _looks_like_text(value: str) -> bool:
    return "/" in value or not value.isascii() or os.path.lexists(value)


@functools.lru_cache(maxsize=1024)
def _parsed(value: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return None


def _read(value: str) -> Any:
    parsed = _parsed(value)
    return None if parsed is None or parsed.is_sweep_override() else parsed.value()


def _with_names_as_choices(overrides: list[str]) -> list[str]:
    """`reward.name=x` means `reward=x`, so that x gets its own settings and not those of the default."""
    values = {key_of(line): line.partition("=")[2] for line in overrides if "=" in line and line[0] != "~"}
    for kind in CONFIGURED_KINDS:
        if f"{kind}.name" not in values or kind in values:  # given both, a plugin takes the settings of another
            continue
        rewritten = []
        for line in overrides:
            if line[:1] != "~" and key_of(line) == f"{kind}.name":
                line = f"{kind}={line.partition('=')[2]}"
            elif line[:1] != "~" and key_of(line).startswith(f"{kind}."):
                line = f"++{line.lstrip('+')}"  # the factory judges the key, whether or not its config lists it
            rewritten.append(line)
        overrides = rewritten
    return overrides
