"""Tell Hydra's flags from overrides on a command line, and say what was meant by a word that is neither."""

import ast
import shlex
from contextlib import suppress
from pathlib import Path

from mtt.config.overrides import understood
from mtt.config.settings import closest
from mtt.config.usage import groups
from mtt.errors import ConfigError

_WITH_VALUE = (
    *("-c", "--cfg", "-p", "--package", "-i", "--info", "--experimental-rerun"),
    *("-cp", "--config-path", "-cn", "--config-name", "-cd", "--config-dir"),
)
_ALONE = ("-h", "--help", "--hydra-help", "--version", "--resolve", "-r", "--run", "-m", "--multirun")
_FLAGS = (*_WITH_VALUE, *_ALONE, "-sc", "--shell-completion")


def split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return the flags and the overrides apart; Hydra itself needs the overrides in one unbroken row."""
    flags: list[str] = []
    overrides: list[str] = []
    waiting = list(arguments)
    while waiting:
        argument = waiting.pop(0)
        name, equals, value = argument.partition("=")
        if argument == "--":
            continue
        if name in _WITH_VALUE and equals:
            flags += [name, value]
        elif argument.startswith("--") and equals:
            overrides += _from_an_agent(name[2:], value)
        elif argument.startswith("-"):
            flags.append(flag := _flag(argument, waiting[:1]))
            if flag in _WITH_VALUE and waiting and not (flag in ("-i", "--info") and "=" in waiting[0]):
                flags.append(waiting.pop(0))
        elif equals or argument.startswith("~"):
            overrides.append(argument)
        elif {"-h", "--help"} & set(arguments):
            overrides.append(f"mode={argument}")  # as in `mtt render --help`; any other word gets the overview
        else:
            raise ConfigError(f"The argument {argument!r} cannot be read. {_meant_by(argument, waiting[:2], flags)}")
    if {"-c", "--cfg"} & set(flags):
        flags = [flag for flag in flags if flag not in ("-m", "--multirun")]  # Hydra would refuse the two together
    elif "--resolve" in flags:
        raise ConfigError("--resolve changes how settings are printed. Add --cfg job to print them.")
    return flags, understood(overrides)


def _from_an_agent(key: str, value: str) -> list[str]:
    """`wandb agent` writes --KEY=VALUE, with the value as Python prints it."""
    if value == "None" or value.startswith(("[", "{")):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            return understood({key: ast.literal_eval(value)})
    return [f"{key}={value}"]


def _flag(argument: str, following: list[str]) -> str:
    """Return the flag that `argument` is, or is short for."""
    whole = [flag for flag in _FLAGS if flag.startswith(argument) and argument.startswith("--")]
    if argument in _FLAGS or len(whole) == 1:
        return argument if argument in _FLAGS else whole[0]
    key, equals, value = argument.lstrip("-").partition("=")
    if not equals and following and "=" not in following[0] and not following[0].startswith("--"):
        value = following[0]
    if not value and (close := closest(argument, _FLAGS)):
        raise ConfigError(f"{argument} is not a flag. Did you mean {close}? See mtt --help.")
    setting = shlex.quote(f"{key.replace('-', '_')}={value or 'VALUE'}")
    raise ConfigError(f"{argument} is not a flag: settings have no dashes. Write {setting}, or see mtt --help.")


def _meant_by(word: str, following: list[str], flags: list[str]) -> str:
    known = groups()
    if word in ("help", "version"):
        return f"Did you mean --{word}?"
    if flags[-1:] == ["--run"]:
        return f"Did you mean {shlex.quote(f'run={word}')}?"
    value = next((item for item in following if item != "="), "")
    if word in ("eval", "render", "report", "export") and value and "=" not in value and value[0] != "-":
        return f"Did you mean mode={word} {shlex.quote(f'run={value}')}?"
    choices = [f"{group}={word}" for group in sorted(known, key=lambda group: group != "task") if word in known[group]]
    if choices:
        return f"Did you mean {' or '.join(choices)}?"
    with suppress(OSError):
        if Path(word, "config.yaml").exists() or Path(word, "sweep.json").exists():
            return f"Did you mean {shlex.quote(f'resume={word}')}, or mode=eval {shlex.quote(f'run={word}')}?"
        if word and Path(word).exists():
            return f"Did you mean {shlex.quote(f'ball_source.path={word}')}?"
    if value.startswith("=") or (value and "=" not in value and value[0] != "-"):
        return f"Did you mean {shlex.quote(word + '=' + value.lstrip('='))}, without spaces?"
    for group in ("mode", "task"):
        longer = [choice for choice in known[group] if word.startswith(choice)]  # "evaluate" is nearer to "validate"
        if close := closest(word, longer or known[group]) or next(iter(longer), None):
            return f"Did you mean {group}={close}?"
    return "Write KEY=VALUE, or see mtt --help."
