"""A command line, as the plugins that lead sweeps see it."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from mtt.config.composition import compose, explained_errors
from mtt.config.overrides import Overrides, key_of, quoted, understood, values_of
from mtt.config.saved import SOURCES, final_config, primary_config, saved_folder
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
        return checked(values_of(self.overrides).get("resume"), UserPath | None, "resume")

    def for_hydra(self) -> list[str]:
        """Return the overrides, after the folder that `resume=` implies."""
        implied = self.resumed is not None and "hydra.run.dir" not in map(key_of, self.overrides)
        lines = self.overrides
        if not set(SOURCES).isdisjoint(map(key_of, lines)):  # Hydra would refuse to add a key that the run has added
            lines = [re.sub(r"^\+(?=\w+\.[\w.]+=)", "++", line) for line in lines]
        return [f"hydra.run.dir={quoted(str(self.resumed))}"] * implied + lines

    def config(self, composed: DictConfig) -> dict[str, Any]:
        """Return the run's config, from what Hydra has composed of these overrides."""
        with explained_errors():
            paths = {key: composed[key] for key in SOURCES}
        # Hydra has started from the first run of a sweep, or from none if only a config file names it.
        if saved_folder(paths) is not None:
            with primary_config(paths) as primary:
                composed = compose(self.for_hydra(), primary)
        return final_config(composed, self.overrides)

    @staticmethod
    def run(config: dict[str, Any], folder: Path, sweep: Path | None = None) -> dict[str, Any] | None:
        """Carry out `config` in `folder`, as a job of the sweep in the folder `sweep`, and return the summary."""
        return execute(config, folder, sweep=sweep)
