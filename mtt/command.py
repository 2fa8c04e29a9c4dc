"""A command line, as the plugins that lead sweeps see it."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from mtt.config.composition import parse
from mtt.config.overrides import Overrides, understood
from mtt.config.saved import final_config, implied_overrides
from mtt.config.settings import checked
from mtt.runs.execution import execute
from mtt.runs.files import UserPath


@dataclass
class Command:
    """The arguments of `mtt`, or those of one job of a sweep. `str` gives them as a command for the shell."""

    overrides: list[str]
    flags: list[str] = field(default_factory=list)  # Hydra's own, such as -m

    @classmethod
    def of(cls, overrides: Overrides) -> "Command":
        """Return the command for overrides as `run_experiment` takes them, such as `{"resume": folder}`."""
        return cls(understood(overrides))

    def __str__(self) -> str:
        return shlex.join(["python", "-m", "mtt", *self.flags, *self.overrides])

    @property
    def resumed(self) -> Path | None:
        """The folder that `resume=` names."""
        given = [item for item in parse(self.overrides) if item.key_or_group == "resume"]
        if not given or given[-1].is_sweep_override():
            return None
        return checked(given[-1].value(), UserPath | None, "resume")

    def for_hydra(self) -> list[str]:
        """Return the overrides, after those that a run named by `run=` or `resume=` implies."""
        return [*implied_overrides(self.overrides), *self.overrides]

    def config(self, composed: DictConfig) -> dict[str, Any]:
        """Return the run's config, from what Hydra has composed of these overrides."""
        return final_config(composed, self.overrides)

    @staticmethod
    def run(config: dict[str, Any], folder: Path, sweep: Path | None = None) -> dict[str, Any] | None:
        """Carry out `config` in `folder`, as a job of the sweep in the folder `sweep`, and return the summary."""
        return execute(config, folder, sweep=sweep)
