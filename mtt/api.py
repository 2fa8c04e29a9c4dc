"""mtt from Python: compose a config, run an experiment, load a run or its policy."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.utils import setup_globals

from mtt.command import Command
from mtt.config.composition import compose, offering
from mtt.config.overrides import Overrides, key_of, understood, values_of
from mtt.config.saved import SOURCES, final_config, primary_config
from mtt.errors import ConfigError
from mtt.interfaces import Agent
from mtt.play.policy import Policy
from mtt.plugging.context import Context
from mtt.runs import results
from mtt.runs.checkpoint import load_checkpoint
from mtt.runs.config_file import read_config
from mtt.runs.execution import execute
from mtt.runs.files import AnyPath, absolute_path


@dataclass(frozen=True)
class Result:
    """A run. It stands for its folder wherever a path is wanted, and reads each file when first asked for it."""

    folder: Path
    summary: dict[str, Any]  # the content of summary.json; empty if the run is unfinished or its mode writes none
    _plugins: Sequence[object] = field(default=(), repr=False, compare=False)

    @functools.cached_property
    def config(self) -> dict[str, Any]:
        return read_config(self.folder)

    @functools.cached_property
    def metrics(self) -> list[dict[str, Any]]:
        """A row for each update, as `pandas.DataFrame` takes them."""
        return results.read_metrics(self.folder)

    @functools.cached_property
    def episodes(self) -> list[dict[str, Any]]:
        """A row for each episode of the evaluation; None where a figure does not apply, as a miss's landing point."""
        return results.read_episodes(self.folder)

    @functools.cached_property
    def policy(self) -> Policy:
        """That of this run or, for an evaluation, of the run that it evaluated."""
        return load_policy(self.config["run"] or self.folder, self._plugins)

    def __fspath__(self) -> str:
        return str(self.folder)

    def __format__(self, spec: str) -> str:
        return format(str(self.folder), spec)  # for f"run={result}"

    def _repr_html_(self) -> str | None:
        has_run = (self.folder / "config.yaml").exists()
        return results.as_html(self.folder, self.config, self.summary) if has_run else None


def load_config(overrides: Overrides = (), plugins: Sequence[object] = ()) -> dict[str, Any]:
    """Return the resolved config that `run_experiment` would use."""
    with offering(plugins):
        return _compose(understood(overrides))[0]


def run_experiment(overrides: Overrides = (), plugins: Sequence[object] = ()) -> Result:
    """Do what `python -m mtt OVERRIDES` does, in this process.

    Args:
        overrides: As on the command line, `["task=smash", "seed=1"]`, or a dict: `{"task": "smash", "seed": 1}`.
        plugins: Objects or modules with hooks, which count as installed plugins do: `reward=mine` selects theirs.
    """
    lines = understood(overrides)
    if any(key_of(line) == "sweep" and line != "sweep=null" for line in lines):
        raise ConfigError("sweep= starts many runs, and run_experiment does one. Use the command: mtt sweep=NAME.")
    with offering(plugins) as registry:
        config, folder = _compose(lines)
        return Result(folder, execute(config, folder, registry) or {}, plugins)


def load_run(folder: AnyPath, plugins: Sequence[object] = ()) -> Result:
    """Return the run in `folder`, finished or not. `plugins` are for loading its policy."""
    folder = absolute_path(folder)
    read_config(folder)  # refuses any other folder
    return Result(folder, results.read_summary(folder), plugins)


def load_policy(run: AnyPath, plugins: Sequence[object] = ()) -> Policy:
    """Return the policy of the training run in the folder `run`."""
    folder = absolute_path(run)
    with offering(plugins) as registry:
        context = Context(load_config({"run": folder, "device": "cpu"}), purpose="eval", registry=registry)
        saved = load_checkpoint(folder, context)
        agent: Agent = context.build("agent")
    agent.load_policy(saved["agent"])
    return Policy(agent, context)


def _compose(overrides: list[str]) -> tuple[dict[str, Any], Path]:
    command, paths = Command(overrides), values_of(overrides)
    with primary_config(paths) as primary:
        composed = compose(command.for_hydra(), primary)
    setup_globals()  # the resolver for ${now:...}
    config = final_config(composed, overrides) if paths.keys() & set(SOURCES) else command.config(composed)
    return config, absolute_path(composed.hydra.run.dir)
