"""Check config values against the annotations of the function or class that takes them."""

import difflib
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import Field, TypeAdapter, ValidationError

from mtt.errors import ConfigError

T = TypeVar("T")

Share = Annotated[float, Field(ge=0.0, le=1.0)]

# What other RL libraries call mtt's settings.
_OTHER_NAMES = {
    **dict.fromkeys(("total_timesteps", "timesteps", "num_steps"), "steps"),
    **dict.fromkeys(("num_envs", "n_envs"), "num_arms"),
    **dict.fromkeys(("algo", "algorithm"), "agent"),
    **dict.fromkeys(("out", "output", "output_dir", "logdir", "log_dir"), "dir"),
    **{"gamma": "discount", "ent_coef": "entropy_weight", "vf_coef": "value_weight", "net_arch": "hidden"},
    **{"clip_range": "clip", "n_steps": "batch_steps", "checkpoint": "run", "data": "path", "throws": "path"},
}


def configure(factory: Callable[..., T], settings: Mapping[str, Any], section: str, /, **given: Any) -> T:
    """Call `factory` with checked and converted `settings`.

    Args:
        factory: Its annotations may carry pydantic constraints, such as `PositiveInt`.
        settings: The user's values.
        section: Their place in the config, for messages: "robot" for `robot.num_arms`; "" for the top level.
        given: Further arguments, passed unchecked where the factory names them.
    """
    return factory(**check_settings(factory, settings, section, **given))


def check_settings(
    factory: Callable[..., Any], settings: Mapping[str, Any], section: str, /, **given: Any
) -> dict[str, Any]:
    """Return the arguments that `configure` calls `factory` with."""
    if not isinstance(settings, Mapping):
        raise ConfigError(f"{section} is {settings!r}, but it is a group. Set its keys: {section}.KEY=VALUE.")
    prefix = f"{section}." if section else ""
    signature = inspect.signature(factory, eval_str=True).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature)
    named = {p.name: p for p in signature if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    arguments = {name: value for name, value in given.items() if name in named}
    for key, value in settings.items():
        if key in named and key not in given:
            arguments[key] = checked(value, named[key].annotation, prefix + key)
        elif takes_any and key not in given:
            arguments[key] = value
        else:
            raise ConfigError(f"{prefix}{key} is not a setting. {suggest(key, named.keys() - given.keys())}")
    for name, parameter in named.items():
        if name not in arguments and parameter.default is parameter.empty:
            raise ConfigError(f"{prefix}{name} has no value. Add +{prefix}{name}=VALUE to the command.")
    return arguments


def suggest(wrong: str, choices: Iterable[str]) -> str:
    """Return a remedy that lists `choices`, led by the one that `wrong` looks like."""
    choices = sorted(choices)
    guess = f"Did you mean {close}? " if (close := closest(wrong, choices)) else ""
    return f"{guess}Choose from: {', '.join(choices)}." if choices else "Remove it."


def closest(wrong: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the choice that `wrong` is another name for, is misspelt from, abbreviates or is a part of."""
    wrong, choices = str(wrong).lower(), sorted(choices, key=lambda choice: (len(choice), choice))
    words = {choice: choice.split("_") for choice in choices}
    guesses = (
        *(choice for choice in choices if choice == _OTHER_NAMES.get(wrong)),
        *difflib.get_close_matches(wrong, choices, n=1, cutoff=0.8),
        *(choice for choice in choices if len(wrong) > 1 and wrong == "".join(word[:1] for word in words[choice])),
        *(choice for choice in choices if wrong in words[choice] or (len(wrong) > 2 and choice.startswith(wrong))),
        *difflib.get_close_matches(wrong, choices, n=1, cutoff=cutoff),
    )
    return guesses[0] if guesses else None


def checked(value: Any, annotation: Any, key: str) -> Any:
    """Return the value of config key `key` converted to `annotation`, or raise `ConfigError`."""
    if annotation is inspect.Parameter.empty:
        return value
    try:
        converted = _adapter(annotation).validate_python(value)
    except ValidationError as error:
        problem = error.errors()[0]
        # A location also names the branches of a union; keep only the parts that are keys of the user's value.
        found = value
        for part in problem["loc"]:
            if isinstance(found, dict) and (part in found or problem["type"] == "missing"):
                key, found = f"{key}.{part}", found.get(part)
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        if problem["type"] == "missing" and isinstance(found, list):
            reason = "it has too few items"
        raise _unusable(key, found, reason) from None
    if not _finite(value):
        raise _unusable(key, value, "it should be finite")
    if isinstance(value, bool) and type(converted) in (int, float):
        raise _unusable(key, value, "it should be a number")
    return converted


def _unusable(key: str, value: Any, reason: str) -> ConfigError:
    return ConfigError(f"{key} is {value!r}, which cannot be used: {reason}. Change {key}, or leave it at its default.")


@functools.cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)


def _finite(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_finite, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_finite, value))
    return not isinstance(value, float) or math.isfinite(value)
