"""Refuse a sweep that cannot work as a whole, before any of its jobs starts."""

import json
import math
from contextlib import suppress
from itertools import islice
from typing import cast

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf, open_dict

import mtt
from mtt_plugins.tools.sweeps.study import check_storage

MAX_JOBS = 10_000  # of a grid; Hydra composes every job's config before it starts the first


def is_search(config: DictConfig) -> bool:
    """Say whether the sweeper chooses jobs by the results of earlier ones, instead of running a grid."""
    return not config.hydra.sweeper._target_.endswith(".BasicSweeper")


def check_sweep(loader: ConfigLoader, config: DictConfig) -> None:
    if any(override.startswith("hydra.run.dir=") for override in config.hydra.overrides.hydra):
        raise mtt.ConfigError(
            "hydra.run.dir names the folder of a single run, but this is a sweep. Use hydra.sweep.dir."
        )
    lines = cast(list[str], OmegaConf.to_container(config.hydra.overrides.task, resolve=False))
    if any(line.startswith("resume=") and line != "resume=null" for line in lines):
        raise mtt.ConfigError("resume= cannot be part of a sweep. Give it the sweep's folder, or use init=.")
    if is_search(config):
        check_storage(config.hydra.sweeper)
        return
    lines = [*(f"{key}={values}" for key, values in (config.hydra.sweeper.params or {}).items()), *lines]
    axes = {axis.get_key_element(): axis for axis in OverridesParser.create(loader).parse_overrides(lines)}
    sizes = [len([*islice(a.sweep_string_iterator(), MAX_JOBS + 1)]) for a in axes.values() if a.is_sweep_override()]
    if not 0 < math.prod(sizes) <= MAX_JOBS:
        count = "no" if 0 in sizes else f"more than {MAX_JOBS:,}"
        raise mtt.ConfigError(f"This sweep has {count} jobs. Give its keys {'more' if 0 in sizes else 'fewer'} values.")


def check_jobs(loader: ConfigLoader, config: DictConfig, jobs: dict[int, list[str]], parallel: bool) -> None:
    """Check `jobs`, which holds each one's overrides by its number."""
    sweep = cast(dict[str, str], OmegaConf.to_container(config.hydra.sweep, resolve=False))
    if not parallel and sweep["subdir"] == "${hydra.job.num}":
        return  # nothing can be wrong, and composing takes a quarter of a second a job
    folders: dict[str, int] = {}
    built_robots: set[str] = set()
    for number, overrides in jobs.items():
        composed = loader.load_sweep_config(config, overrides)
        with open_dict(composed):
            composed.hydra.job.id = composed.hydra.job.num = number
        subdir = str(composed.hydra.sweep.subdir)
        if folders.setdefault(subdir, number) != number:
            raise mtt.ConfigError(
                f"Jobs {folders[subdir]} and {number} would share the folder {subdir}. "
                "Name every swept key in hydra.sweep.subdir, or leave it out."
            )
        if parallel and (device := _real_time_device(composed, overrides, built_robots)):
            raise mtt.ConfigError(
                f"{device} runs in real time, and parallel jobs must not share one arm or ball launcher. "
                "Use hydra/launcher=basic, which runs the jobs one after another."
            )


def _real_time_device(composed: DictConfig, overrides: list[str], built_robots: set[str]) -> str | None:
    with suppress(mtt.MttError):  # the job will meet the same mistake before it connects, and report it
        context = mtt.Context(mtt.Command(overrides).config(composed), purpose="eval")
        for kind in ("robot", "ball_source"):
            name = context.config[kind]["name"]
            if getattr(context.registry.factory(kind, name), "realtime", False) is True:
                return f"{kind}={name}"
        # A robot's settings may decide it. Live balls need a real-time robot, so building that is enough.
        if (settings := json.dumps(context.config["robot"], default=str)) not in built_robots:
            built_robots.add(settings)
            if context.build("robot").realtime:
                return f"robot={context.config['robot']['name']}"
    return None
