"""mtt from Python: compose a config, run an experiment, load a policy."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from hydra.core.utils import setup_globals
from numpy.typing import ArrayLike

from mtt.config.composition import compose, quoted
from mtt.config.saved import final_config, implied_overrides
from mtt.errors import ConfigError
from mtt.interfaces import Agent, Floats
from mtt.plugging.context import Context
from mtt.plugging.registry import Registry
from mtt.runs.checkpoint import load_checkpoint
from mtt.runs.execution import execute
from mtt.runs.files import absolute_path


@dataclass(frozen=True)
class Result:
    folder: Path
    summary: dict[str, Any]  # the content of summary.json; empty for a mode that writes none


@dataclass(frozen=True)
class Policy:
    """A saved run's policy with its normalisation frozen."""

    agent: Agent
    context: Context

    def __call__(self, observation: ArrayLike) -> Floats:
        """Map a (D,) or (N, D) observation to the mean action, (muscles,) or (N, muscles)."""
        rows = np.asarray(observation, dtype=np.float32)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.context.observation_size:
            raise ValueError(
                f"The observation has shape {rows.shape}, but this policy takes {self.context.observation_size} "
                f"values a row: {', '.join(self.context.config['observation'])}."
            )
        action = np.array(self.agent.act(np.atleast_2d(rows), False))
        return action if rows.ndim == 2 else action[0]


def load_config(overrides: Sequence[str] = ()) -> dict[str, Any]:
    """Return the resolved config that these command-line overrides give."""
    return _compose(overrides)[0]


def run_experiment(overrides: Sequence[str] = (), plugins: Sequence[object] = ()) -> Result:
    """Do what `python -m mtt OVERRIDES` does, in this process.

    Args:
        overrides: As on the command line, such as `["task=smash", "seed=1"]`.
        plugins: Objects or modules with hooks, used beside the installed plugins. Select one of their factories
            with `reward.name=mine`, since they have no config group.
    """
    config, folder = _compose(overrides)
    if any(override.startswith("sweep=") for override in overrides):
        raise ConfigError("sweep= starts many runs, and run_experiment does one. Use the command: mtt sweep=NAME.")
    folder = run_folder(config, folder)
    return Result(folder, execute(config, folder, Registry(plugins) if plugins else None) or {})


def load_policy(run: str | os.PathLike[str]) -> Policy:
    """Return the policy of the training run in the folder `run`."""
    folder = absolute_path(run)
    context = Context(load_config([f"run={quoted(str(folder))}", "device=cpu"]), purpose="eval")
    saved = load_checkpoint(folder, context)
    agent: Agent = context.build("agent")
    agent.load_policy(saved["agent"])
    return Policy(agent, context)


def run_folder(config: dict[str, Any], hydras_choice: Path) -> Path:
    """Return where a run writes, which for a resumed one can only be its own folder."""
    if config["resume"] is not None and Path(config["resume"]).resolve() != hydras_choice.resolve():
        raise ConfigError(
            f"resume= goes on in {config['resume']}, but this job was sent to {hydras_choice}. Leave out "
            "hydra.run.dir and -m, or use init= to start a new run from that policy."
        )
    return hydras_choice


def _compose(overrides: Sequence[str]) -> tuple[dict[str, Any], Path]:
    if isinstance(overrides, str):
        raise ConfigError(f"overrides is one string. Give a list, such as {overrides.split()}.")
    overrides = [*implied_overrides(overrides), *overrides]
    composed = compose(overrides)
    setup_globals()  # the resolver for ${now:...}
    return final_config(composed, overrides), absolute_path(composed.hydra.run.dir)
