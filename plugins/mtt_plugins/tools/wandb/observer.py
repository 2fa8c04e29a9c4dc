"""Log a run to Weights & Biases. The run's folder holds everything too, so a failure here costs only the copy."""

import hashlib
import json
import os
import shlex
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import PositiveFloat

import mtt
from mtt_plugins.tools.wandb.process import ClientProcess

FILES = ("checkpoint.pt", "episodes.csv", "summary.json", "report.html")
STOPPED_TIMEOUT_S = 5.0  # a scheduler that has sent SIGTERM soon sends SIGKILL
LOCAL_TIMEOUT_S = 60.0  # for work that needs no server
PLACE_FORMAT = 1
# Where in W&B a run lives: the client's name for each part, and its variable.
PLACE = {
    "run_id": "WANDB_RUN_ID",
    "project": "WANDB_PROJECT",
    "entity": "WANDB_ENTITY",
    "sweep_id": "WANDB_SWEEP_ID",
    "run_name": "WANDB_NAME",
}
SWEEP_VARIABLES = ("WANDB_RUN_ID", "WANDB_SWEEP_ID", "WANDB_SWEEP_PARAM_PATH")  # `wandb agent` sets them for one run
_RUNS: dict[mtt.Run, "WandbRun"] = {}  # those under way


@dataclass(frozen=True)
class WandbSettings:
    mode: Literal["auto", "online", "offline", "disabled"]
    project: str | int | None
    entity: str | int | None
    group: str | int | None
    name: str | int | None
    tags: list[str | int | float]
    timeout_s: PositiveFloat = 30.0

    def for_the_client(self) -> dict[str, Any]:
        """Return what the config decides, by the client's names. The rest is the client's to decide."""
        texts = {"project": self.project, "entity": self.entity, "run_group": self.group, "run_name": self.name}
        chosen: dict[str, Any] = {key: str(value) for key, value in texts.items() if value is not None}
        chosen |= {"run_tags": [str(tag) for tag in self.tags]} if self.tags else {}
        return chosen if self.mode == "auto" else chosen | {"mode": self.mode}


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> Any:
    return _starting_early(run)


@mtt.hookimpl
def mtt_run_started(run: mtt.Run) -> None:
    if wandb_run := _RUNS.get(run):
        wandb_run.open()


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if wandb_run := _RUNS.get(run):
        wandb_run.log(metrics)


@mtt.hookimpl(trylast=True)  # after the console, so that the results do not wait for a server
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if wandb_run := _RUNS.pop(run, None):
        wandb_run.finish(summary)


@contextmanager
def _starting_early(run: mtt.Run) -> Iterator[None]:
    """The client loads while the mode is being built."""
    settings = mtt.configure(WandbSettings, run.config["wandb"], "wandb")
    if settings.mode == "disabled" or (settings.mode == "auto" and os.environ.get("WANDB_MODE") == "disabled"):
        yield
        return
    wandb_run = _RUNS[run] = WandbRun(run, settings)
    try:
        wandb_run.check()
        yield
    finally:
        if not run.begun:  # a mistake, or a mode that begins late or never
            _RUNS.pop(run).close()


class WandbRun:
    """One W&B run for one job. A resumed job goes on in the same one.

    Whatever goes wrong with the client or its server, a second client writes the whole run as an offline log.
    """

    def __init__(self, run: mtt.Run, settings: WandbSettings) -> None:
        self._run, self._settings = run, settings
        self._place_file = run.folder / "wandb" / "place.json"
        self._home = {"path": str(run.folder.resolve()), "inode": run.folder.stat().st_ino}
        self._place = self._saved_place() if run.resuming else {}
        self._new_id = uuid.uuid4().hex[:12]
        self._second_try = self._announced = self._closed = False
        self._client = self._start()

    def check(self) -> None:
        """Let the client judge any names that the user gave, since it opens no run with a wrong one."""
        given = [f"wandb.{key}" for key in ("project", "tags") if getattr(self._settings, key) not in (None, "mtt", [])]
        given += [name for name in ("WANDB_PROJECT", "WANDB_TAGS", "WANDB_RUN_ID") if name in os.environ]
        if given:
            self._wait(LOCAL_TIMEOUT_S, lambda: "accepted" in self._client.answers)
            if reason := self._client.answers.get("refused"):
                raise mtt.ConfigError(f"W&B refuses its settings: {reason}. Change {' or '.join(given)}.")

    def open(self) -> None:
        run = self._run
        if self._closed:
            self._client = self._start()
        name, group, job_type = run.folder.name, None, run.config["mode"]["name"]
        if run.sweep is not None:
            # The digest keeps apart two sweeps whose folders have the same name.
            group = f"{run.sweep.name}-{hashlib.sha256(os.fsencode(run.sweep)).hexdigest()[:6]}"
            name = f"{run.sweep.name}/{name}"
        lines = run.folder / "metrics.jsonl"
        history = lines.read_text(encoding="utf-8").splitlines() if lines.exists() else []
        request = {
            "proposed": {"run_id": self._new_id, "run_name": name, "run_group": group, "run_job_type": job_type},
            "fixed": {"root_dir": run.folder, "init_timeout": self._settings.timeout_s},
            "tags": ["simulated"] if run.simulated else [],
            "place_file": self._place_file,
            "place_facts": {"format": PLACE_FORMAT, **self._home},
            "config": {key: value for key, value in run.config.items() if key != "run_record"},
            "history": [json.loads(line) for line in history],
        }
        self._client.send(open=request)

    def log(self, metrics: dict[str, Any]) -> None:
        self._client.send(log=metrics)
        self._listen()
        if self._client.fault and not self._second_try:
            self._go_offline(f"W&B failed ({self._client.fault})")

    def finish(self, summary: dict[str, Any] | None) -> None:
        folder = self._run.folder
        ending = {
            "summary": None if summary is None else _flat(summary),
            "figures": sorted(folder.glob("figures/*.png")),
            "files": [folder / name for name in FILES if (folder / name).exists()],
        }
        try:
            self._client.send(finish=ending)
            if not self._second_try and (trouble := self._await_the_upload(stopped=summary is None)):
                self._go_offline(trouble)
                self._client.send(finish=ending)
            self._wait(LOCAL_TIMEOUT_S)
            if "finished" not in self._client.answers:
                mtt.log.warning(f"W&B failed ({self._client.fault or 'its client hangs'}). The run's folder is whole.")
        finally:
            self.close()

    def close(self) -> None:
        self._client.close()
        self._closed = True

    def _start(self) -> ClientProcess:
        environment, chosen = dict(os.environ), self._settings.for_the_client()
        # An id from outside would be another run's, or every job's.
        if (self._place and self._run.resuming) or self._run.sweep is not None:
            environment = {key: value for key, value in environment.items() if key not in SWEEP_VARIABLES}
        environment |= {PLACE[key]: str(value) for key, value in self._place.items() if value}
        client = ClientProcess(environment)
        client.send(settings=chosen | {"mode": "offline"} if self._second_try else chosen)
        self._announced = self._closed = False
        return client

    def _await_the_upload(self, stopped: bool) -> str | None:
        """Wait for the first client to finish, and return the trouble if it does not."""
        timeout_s = min(self._settings.timeout_s, STOPPED_TIMEOUT_S) if stopped else self._settings.timeout_s
        with mtt.uninterrupted() as stop_is_waiting:
            self._wait(LOCAL_TIMEOUT_S, lambda: "accepted" in self._client.answers)
            self._wait(timeout_s, stop_is_waiting)
            opened = self._client.answers.get("opened")
            if self._settings.mode == "offline" or (opened and not opened["url"]):
                self._wait(LOCAL_TIMEOUT_S)
            if "finished" in self._client.answers:
                return None
            if self._client.fault:
                return f"W&B failed ({self._client.fault})"
            return "The upload to W&B was stopped" if stop_is_waiting() else f"W&B has not answered in {timeout_s:g} s"

    def _go_offline(self, trouble: str) -> None:
        mtt.log.warning(f"{trouble}, so the whole run is logged offline.")
        self.close()
        self._second_try = True
        self.open()

    def _wait(self, timeout_s: float, enough: Callable[[], bool] = lambda: False) -> None:
        deadline = time.monotonic() + timeout_s
        while not (self._client.over or enough() or time.monotonic() > deadline):
            self._listen(0.1)

    def _listen(self, wait_s: float = 0.0) -> None:
        self._client.listen(wait_s)
        if self._announced or (opened := self._client.answers.get("opened")) is None:
            return
        self._announced, self._place = True, opened["place"]
        if self._settings.mode == "online" and not opened["logged_in"]:
            mtt.log.warning("wandb.mode is online, but you are not logged in. Run: wandb login")
        if opened["url"]:
            mtt.log.info(f"W&B: {opened['url']}")
        else:
            first = "" if opened["logged_in"] else "log in and "
            mtt.log.info(f"W&B is offline. To upload this run, {first}run: wandb sync {shlex.quote(opened['log'])}")

    def _saved_place(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, RecursionError, mtt.DataError):
            saved = json.loads(self._place_file.read_bytes())
            mtt.check_format(saved, PLACE_FORMAT, self._place_file)
            # A moved folder keeps its inode, and a restored one its path. A copy would write into the original's run.
            is_a_copy = all(saved.get(key, value) != value for key, value in self._home.items())
            return {key: saved.get(key) for key in (("project", "entity") if is_a_copy else PLACE)}
        with suppress(OSError, ValueError):  # release 0.1 kept the id alone
            return {"run_id": self._place_file.with_name("run_id").read_text().strip()}
        return {}


def _flat(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the summary under the names that metrics use, such as "eval/hit_rate". Long lists stay in the file."""
    flat: dict[str, Any] = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            flat |= {f"{key}/{inner}": item for inner, item in _flat(value).items()}
        elif not isinstance(value, list):
            flat[key] = value
    return flat
