"""One job of a sweep, in whichever process the launcher runs it.

A job may be started many times: after pre-emption, a lost worker or `resume=`. Its record in the sweep's folder tells
it whether to begin, to go on or to do nothing, and tells the sweep how it fared.
"""

import fcntl
import io
import json
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

import mtt

FILE_NAME = "sweep.json"
RECORDS = ".jobs"


@dataclass
class Record:
    """What is known of a job. The format version of the sweep's `sweep.json` covers it."""

    number: int
    overrides: list[str]
    leader: int | None  # the process that leads the sweep; None if the job runs on a cluster
    state: Literal["waiting", "running", "stopped", "failed", "finished"] = "waiting"
    folder: str | None = None  # relative to the sweep's; set only if no other run lived there
    process: int | None = None
    error: str | None = None
    summary: dict[str, Any] | None = None

    @property
    def over(self) -> bool:
        return self.state in ("failed", "finished")

    def has_run(self, sweep: Path) -> bool:
        return self.folder is not None and (sweep / self.folder / "config.yaml").exists()

    @classmethod
    def load(cls, sweep: Path, number: int) -> "Record":
        path = record_path(sweep, number)
        try:
            return cls(**json.loads(path.read_bytes()))
        except (ValueError, TypeError, RecursionError) as error:
            raise mtt.DataError(f"{path} is damaged. Continue the sweep's runs one by one, with resume=RUN.") from error

    def save(self, sweep: Path, **changes: Any) -> None:
        vars(self).update(changes)
        mtt.write_json(record_path(sweep, self.number), asdict(self))


def record_path(sweep: Path, number: int) -> Path:
    return sweep / RECORDS / f"{number}.json"


@contextmanager
def locked(sweep: Path, name: int | str, wait: bool) -> Iterator[bool]:
    """Try to hold a lock, and yield whether another process has it instead. A killed process frees its locks."""
    with (sweep / RECORDS / f"{name}.lock").open("a") as file:
        busy = False
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            busy = True
        except OSError:
            pass  # some cluster file systems have no locks
        yield busy


def run_job(command: mtt.Command, composed: DictConfig) -> None:
    """Carry out Hydra's current job, unless an earlier start has. The outcome goes into its record."""
    hydra = HydraConfig.get()
    sweep = mtt.absolute_path(hydra.sweep.dir)
    with _requeued_if_warned(), locked(sweep, hydra.job.num, wait=True):
        record = Record.load(sweep, hydra.job.num)
        if record.over:
            return
        try:
            beside_others = record.leader not in (None, os.getpid())
            with redirect_stdout(_Labelled(record.number) if beside_others else sys.stdout):
                record.save(sweep, state="finished", summary=_begin_or_go_on(command, composed, record, sweep))
        except KeyboardInterrupt:
            record.save(sweep, state="stopped")
            if record.leader is None:
                sys.exit(128 + signal.SIGTERM)  # without a result, so that the scheduler may start it again
            if record.leader == os.getpid():
                raise
        except Exception as error:
            known = isinstance(error, mtt.MttError | OSError)
            record.save(sweep, state="failed", error=str(error) if known else traceback.format_exc().rstrip())
            if record.leader is None:  # for the job's own log; the leader reports it too
                print(f"Error: {record.error}", file=sys.stderr)


def _begin_or_go_on(command: mtt.Command, composed: DictConfig, record: Record, sweep: Path) -> dict[str, Any] | None:
    config, folder = command.config(composed), Path(HydraConfig.get().runtime.output_dir)
    if record.folder is not None:
        folder = mtt.absolute_path(sweep / record.folder)  # Hydra's choice may hold a job id, which has changed since
    elif not (folder / "config.yaml").exists():
        record.folder = os.path.relpath(folder, sweep)
    if record.has_run(sweep):  # with its own config, since the defaults may have changed
        if config["run"] is None:  # which has brought a saved config already
            config = mtt.load_config({"resume": folder, "threads": config["threads"]})
        config["resume"] = str(folder)
    elif config["robot"]["name"] == "twin" and config["run"] is None and _from_the_first_release(sweep):
        config = mtt.load_config(["robot=sim", *command.overrides])
    record.save(sweep, state="running", process=os.getpid())
    return command.run(config, folder, sweep)


def _from_the_first_release(sweep: Path) -> bool:
    """Its default robot was sim, and a sweep's jobs are there to be compared."""
    return "release" not in json.loads((sweep / FILE_NAME).read_bytes())


class _Labelled(io.TextIOBase):
    """Standard output in whole lines that name their job, since parallel jobs share one terminal."""

    def __init__(self, number: int) -> None:
        self._stream, self._label, self._unfinished = sys.stdout, f"[job {number}] ", ""

    def write(self, text: str) -> int:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        self._stream.write("".join(f"{self._label}{line}\n" for line in lines))
        self._stream.flush()
        return len(text)


@contextmanager
def _requeued_if_warned() -> Iterator[None]:
    """At Slurm's warning signal, submitit requeues and exits at once. Let the run save its checkpoint first."""
    number = getattr(signal, "SIG" + os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2"), signal.SIGUSR2)
    requeue = signal.getsignal(number)
    if "SUBMITIT_FOLDER" not in os.environ or not callable(requeue):
        yield
        return
    warned = []

    def stop(*_: object) -> None:
        warned.append(True)
        signal.raise_signal(signal.SIGTERM)

    signal.signal(number, stop)
    try:
        yield
    finally:
        signal.signal(number, requeue)
        if warned:
            requeue(number, None)
