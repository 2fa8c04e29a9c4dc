"""The text of `mtt --help`. Hydra's own help takes a second longer, and lists files that are no choices."""

import importlib.resources
import textwrap
from collections import defaultdict

from mtt.config.composition import config_packages
from mtt.plugging.registry import CONFIGURED_KINDS, installed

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

Add --cfg job to a command to print all its settings instead of running it.
--hydra-help lists Hydra's own flags."""


def usage() -> str:
    lines = []
    for group, choices in sorted(_groups().items()):
        if choices - {"default"}:
            lines += textwrap.wrap(f"  {group:<12} {', '.join(sorted(choices))}", 100, subsequent_indent=" " * 15)
    return _TEXT.format(groups="\n".join(lines))


def _groups() -> dict[str, set[str]]:
    groups = defaultdict(set, {kind: set(installed().offers[kind]) for kind in CONFIGURED_KINDS})
    for package in config_packages():
        for folder in importlib.resources.files(package).iterdir():
            if folder.is_dir():
                names = [file.name for file in folder.iterdir() if not file.name.startswith("_")]
                groups[folder.name] |= {name.removesuffix(".yaml") for name in names if name.endswith(".yaml")}
    return groups
