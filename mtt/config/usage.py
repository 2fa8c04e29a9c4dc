"""The text of `mtt --help`. Hydra's own help takes a second longer, and lists files that are no choices."""

import importlib.resources
import itertools
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, cast

import yaml
from omegaconf import OmegaConf

from mtt.config.composition import compose, config_packages, files_used, flattened, registry
from mtt.config.overrides import understood
from mtt.plugging.registry import CONFIGURED_KINDS

_TEXT = """\
mtt teaches a pneumatic-muscle arm table tennis by reinforcement learning.

Usage: mtt [GROUP=CHOICE ...] [KEY=VALUE ...]

  mtt                                        train and evaluate on a simulated arm
  mtt task=smash ball_source.path=THROWS     learn to smash your own recorded throws
  mtt mode=inspect ball_source.path=THROWS   check recordings before training on them
  mtt mode=eval run=DIR                      evaluate a saved run
  mtt resume=DIR                             continue a stopped run or sweep
  mtt -m task=return,smash seed=0,1,2        sweep over every combination
  mtt sweep=paper hydra/launcher=joblib      run a named sweep on all cores; slurm for a cluster
  mtt mode=report run=DIR                    compare the runs of a sweep
  mtt mode=plugins                           list what is installed, and from which package

Groups and their choices:

{groups}

Common keys:

  seed               one seed gives one result
  steps              10 ms control steps of training, summed over all arms
  ball_source.path   a file or folder of recorded throws; without it, throws are synthetic
  eval.episodes      strokes in the closing evaluation
  wandb.mode         auto, online, offline or disabled
  hydra.run.dir      the run's folder; a sweep's is hydra.sweep.dir

Add --help to a choice, as in mtt mode=render --help, to see its settings explained.
Add --cfg job to a command to print all its settings instead of running it.
For tab completion in bash: eval "$(mtt -sc install=bash)"
--version prints mtt's version, and --hydra-help lists Hydra's own flags."""


def usage(overrides: list[str]) -> str:
    """Return the settings of the groups that `overrides` choose, or else the overview."""
    known = groups()
    choices = [line for line in overrides if line.partition("=")[2] in known.get(line.partition("=")[0], ())]
    if choices:
        return "\n\n".join(_settings_of(choice, choices) for choice in choices) + "\n\nmtt --help gives the overview."
    lines = []
    for group, names in sorted(known.items()):
        if names - {"default"}:
            lines += textwrap.wrap(f"  {group:<12} {', '.join(sorted(names))}", 100, subsequent_indent=" " * 15)
    return _TEXT.format(groups="\n".join(lines))


def groups() -> dict[str, set[str]]:
    """Return the choices of each config group."""
    found = defaultdict(set, {kind: set(registry().offers[kind]) for kind in CONFIGURED_KINDS})
    for package in config_packages():
        for folder in importlib.resources.files(package).iterdir():
            if folder.is_dir():
                names = [file.name for file in folder.iterdir() if not file.name.startswith("_")]
                found[folder.name] |= {name.removesuffix(".yaml") for name in names if name.endswith(".yaml")}
    return dict(found)


def _settings_of(choice: str, choices: list[str]) -> str:
    """List the keys of a group's choice, and any others that its file sets, with the comments of the config files."""
    group, _, name = choice.partition("=")
    values = flattened(cast(dict[str, Any], OmegaConf.to_container(compose(choices))))
    comments: dict[str, str] = {}
    own_keys, purpose = set(), ""
    for path, package in files_used(choices):
        text = _text_of(path)
        found = dict(_comments(yaml.compose(text), text.splitlines(), f"{package}." if package else ""))
        comments |= {key: comment for key, comment in found.items() if comment}
        if path == f"{group}/{name}":
            own_keys = set(found)
            head = itertools.takewhile(lambda line: line.startswith("#"), text.splitlines())
            purpose = " ".join(line.lstrip("# ") for line in head if "@package" not in line)
    lines = textwrap.wrap(f"{choice}: {purpose}" if purpose else choice, 100)
    for key, value in values.items():
        if (key in own_keys or key.startswith(f"{group}.")) and key != f"{group}.name":
            (setting,) = understood({key: value})
            lines.append(f"  {setting:<38} {comments.get(key, '')}".rstrip())
    return "\n".join(lines)


def _text_of(path: str) -> str:
    files = (importlib.resources.files(package) / f"{path}.yaml" for package in config_packages())
    return next((file.read_text(encoding="utf-8") for file in files if file.is_file()), "")


def _comments(node: yaml.Node | None, lines: list[str], prefix: str) -> Iterator[tuple[str, str]]:
    """Yield each dotted key of a YAML file, with the comment on its line."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        yield prefix + key.value, lines[key.start_mark.line].partition("  # ")[2]
        yield from _comments(value, lines, f"{prefix}{key.value}.")
