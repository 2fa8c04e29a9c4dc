"""A run: its folder, its log, and the observers that watch it."""

import json
import logging
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt

from mtt.config.settings import configure
from mtt.plugging.context import Context
from mtt.plugging.registry import Registry
from mtt.runs.config_file import new_record, write_config
from mtt.runs.files import UserPath, plain, write_text

log = logging.getLogger("mtt")

FINISHED_FILES = ("summary.json", "report.html")  # a resumed run sets them aside until it has finished again


@dataclass(frozen=True)
class RunSettings:
    """The config's top-level values; its groups are checked by whoever uses them."""

    format: Literal[1, 2]
    seed: NonNegativeInt
    steps: NonNegativeInt
    threads: Annotated[int, Field(ge=1, le=256)]
    device: str
    run: UserPath | None
    resume: UserPath | None
    init: UserPath | None
    observation: Annotated[list[str], Field(min_length=1)]
    live: bool = False
    critic_observation: list[str] | None = None


class Run:
    """What a mode and the observers work with.

    Attributes:
        config: The resolved config, as plain nested dictionaries.
        folder: Where everything is written.
        context: Builds plugins from the config.
        sweep: The folder of the multirun that this run is a job of, or None.
        simulated: Whether its rates come from a simulated arm; None if it uses no arm. Known from `begin` on.
        first_step: The step that training starts or resumes at; None if the run does not train.
    """

    def __init__(self, config: dict[str, Any], folder: Path, registry: Registry, sweep: Path | None = None) -> None:
        values = {key: value for key, value in config.items() if not isinstance(value, dict)}
        self.settings = configure(RunSettings, values, "")
        record = config.get("run_record") or new_record()
        config["run_record"] = record | {"ids": [*record["ids"], uuid.uuid4().hex[:12]]}
        self.config, self.folder, self.sweep = config, folder, sweep
        self.context = Context(config, folder=folder, registry=registry)
        self.simulated: bool | None = None
        self.first_step: int | None = None
        self.begun = False
        self.stored_inputs: list[dict[str, Any]] = []
        self.earlier_seconds = 0.0  # spent before the checkpoint that this run resumes from
        self._started = time.monotonic()
        self._failed_observers: set[str] = set()

    @property
    def resuming(self) -> bool:
        return self.settings.resume is not None

    @property
    def wall_seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self._started

    def begin(self, first_step: int | None = None, simulated: bool | None = None) -> None:
        """Claim the folder and tell the observers; later calls do nothing.

        Call it once the input is checked, so that a mistake leaves the folder free for the corrected command.
        """
        if self.begun:
            return
        self.first_step, self.simulated = first_step, simulated
        self.stored_inputs = self.context.inputs.store(self.folder)
        self.save_config(self.config | {"run_record": self.config["run_record"] | {"inputs": self.stored_inputs}})
        if self.resuming:
            for path in (self.folder / name for name in FINISHED_FILES):
                if path.exists():
                    path.replace(f"{path}.earlier")
            self._drop_metrics_after(first_step or 0)
        self.begun = True
        self.notify("mtt_run_started")

    def remember(self, **entries: Any) -> None:
        """Before `begin`, give entries for `summary.json` that stay there however often the run is resumed."""
        self.config["run_record"]["summary"] |= plain(entries)

    def save_config(self, config: dict[str, Any]) -> None:
        write_config(self.folder, config)

    def log(self, metrics: dict[str, Any]) -> None:
        """Add a line to `metrics.jsonl` and hand it to the observers. It must hold "steps"."""
        metrics = plain(metrics | {"wall_seconds": round(self.wall_seconds, 3)})
        with (self.folder / "metrics.jsonl").open("a", encoding="utf-8") as file:
            file.write(json.dumps(metrics) + "\n")
        self.notify("mtt_metrics", metrics=metrics)

    def notify(self, hook_name: str, **arguments: Any) -> None:
        """Call an observer hook on each plugin in turn, so that one's failure costs neither the run nor the others."""
        arguments["run"] = self
        registry = self.context.registry
        for hook in reversed(getattr(registry.manager.hook, hook_name).get_hookimpls()):
            try:
                hook.function(*(arguments[name] for name in hook.argnames))
            except Exception as error:
                name = f"{hook.plugin_name} (from {registry.packages[hook.plugin_name]})"
                if name not in self._failed_observers:
                    self._failed_observers.add(name)
                    log.warning(f"The observer {name} failed: {type(error).__name__}: {error}. The run goes on.")

    def _drop_metrics_after(self, step: int) -> None:
        """Updates made after the checkpoint are about to be made again; a kill may also have torn the last line."""
        path = self.folder / "metrics.jsonl"
        if not path.exists():
            return
        kept = []
        for line in path.read_text(encoding="utf-8", errors="replace").splitlines():
            try:
                if json.loads(line)["steps"] <= step:
                    kept.append(line + "\n")
            except (ValueError, KeyError, TypeError):
                continue
        write_text(path, "".join(kept))
