"""Lead a sweep: stand between Hydra's sweeper and its launcher, to check jobs first and to see them through."""

import json
import os
import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf, open_dict

from mtt import sweep_folder
from mtt.context import Context
from mtt.errors import ConfigError, MttError
from mtt.execution import resume_command
from mtt.files import absolute_path
from mtt.jobs import Record, locked, record_path
from mtt.saved_config import final_config, implied_overrides
from mtt.settings import suggest
from mtt.stopping import Stopped, stop_on_signals

WATCH_INTERVAL_S = 1.0
SAVING_TIME_S = 20.0  # that stopped jobs get to write their checkpoints
RESTARTS = 3  # of a job on this machine whose process was killed or stopped
_ON_THIS_MACHINE = ("BasicLauncher", "JoblibLauncher", "LocalLauncher")


@contextmanager
def leading(flags: list[str], overrides: list[str], resuming: bool) -> Iterator[None]:
    """If Hydra starts a sweep within this block, lead it, and raise `MttError` at the end if a job failed."""
    plugins = Plugins.instance()
    make_launcher = plugins.instantiate_launcher

    def make_leader(hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> Launcher:
        folder = absolute_path(config.hydra.sweep.dir)
        stack.enter_context(sweep_folder.claimed(folder, flags, overrides, resuming))
        stack.enter_context(stop_on_signals())
        _share_the_cores(config)
        leader = Leader(make_launcher(hydra_context=hydra_context, task_function=task_function, config=config))
        leader.setup(hydra_context=hydra_context, task_function=task_function, config=config)
        stack.enter_context(leader.concluded())
        return leader

    # Every sweeper asks here for its launcher. Hydra accepts launcher classes from its own namespace alone, and its
    # callbacks can neither see the jobs beforehand nor refuse them.
    vars(plugins)["instantiate_launcher"] = make_leader
    try:
        with ExitStack() as stack:
            yield
    finally:
        del vars(plugins)["instantiate_launcher"]


class Leader(Launcher):
    def __init__(self, launcher: Launcher) -> None:
        self._launcher, self._kind = launcher, type(launcher).__name__
        self._records: dict[int, Record] = {}  # of the jobs that are over and reported
        self._launched = 0
        self._checked_devices: set[str] = set()

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._loader, self._config = hydra_context.config_loader, config
        self._folder = absolute_path(config.hydra.sweep.dir)
        self._searching = not config.hydra.sweeper._target_.endswith(".BasicSweeper")
        self._plan = self._folder / "multirun.yaml"
        self._first_plan = self._plan.read_bytes() if self._plan.exists() else None

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        """Return each job's objective, or None. A failure is not handed on, since the sweeper would stop at it."""
        self._keep_the_first_plan()
        jobs = {initial_job_idx + at: [*implied_overrides(job), *job] for at, job in enumerate(job_overrides)}
        self._check(jobs)
        for number, overrides in jobs.items():
            self._enrol(number, overrides)
        self._launched += len(jobs)
        with self._watched(list(jobs)):
            # submitit's local executor starts all that it is given at once.
            size = _jobs_at_once(self._config) if self._kind == "LocalLauncher" else len(jobs)
            for start in range(0, len(jobs), size):
                self._see_through(list(jobs)[start : start + size])
        return [
            JobReturn(overrides, status=JobStatus.COMPLETED, _return_value=self._objective(self._records[number]))
            for number, overrides in jobs.items()
        ]

    @contextmanager
    def concluded(self) -> Iterator[None]:
        again = resume_command(self._folder)
        try:
            yield
        except ValueError:
            if not self._searching or not self._records or any(self._objective(r) is not None for r in self._jobs()):
                raise
            key = self._config.sweep.objective
            raise MttError(f"No job gave a value of {key}, so there are no best settings. See above.") from None
        except BaseException as error:
            if self._launched > len(self._records):
                queued = "" if self._kind in _ON_THIS_MACHINE else "Jobs on the cluster go on. "
                error.add_note(f"{queued}Continue the sweep with: {again}")
            raise
        finally:
            self._keep_the_first_plan()
        if failed := [str(record.number) for record in self._jobs() if record.state == "failed"]:
            raise MttError(
                f"{len(failed)} of {self._launched} jobs failed (number {', '.join(failed)}); the messages are above. "
                + ("The search left them out." if self._searching else f"To try those again: {again}")
            )
        print(f"All {self._launched} jobs finished. Results are in {self._folder}")

    def _jobs(self) -> list[Record]:
        return [self._records[number] for number in sorted(self._records)]

    def _keep_the_first_plan(self) -> None:
        """Hydra writes multirun.yaml anew when a sweep is resumed."""
        if self._first_plan is not None and self._plan.read_bytes() != self._first_plan:
            self._plan.write_bytes(self._first_plan)

    def _check(self, jobs: dict[int, list[str]]) -> None:
        folders: dict[str, int] = {}
        for number, overrides in jobs.items():
            composed = self._loader.load_sweep_config(self._config, overrides)
            with open_dict(composed):
                composed.hydra.job.id = composed.hydra.job.num = number
            subdir = str(composed.hydra.sweep.subdir)
            if folders.setdefault(subdir, number) != number:
                raise ConfigError(
                    f"Jobs {folders[subdir]} and {number} would share the folder {self._folder / subdir}. "
                    "Name every swept key in hydra.sweep.subdir, or leave it out."
                )
            if composed.resume is not None:
                raise ConfigError("resume= cannot be part of a sweep. Give it the sweep's folder, or use init=.")
            if self._kind != "BasicLauncher" and (device := self._real_time_device(composed, overrides)):
                raise ConfigError(
                    f"{device} runs in real time, and parallel jobs must not share one arm or ball launcher. "
                    "Use hydra/launcher=basic, which runs the jobs one after another."
                )

    def _real_time_device(self, composed: DictConfig, overrides: list[str]) -> str | None:
        with suppress(MttError):  # the job will meet the same mistake before it connects, and report it
            context = Context(final_config(composed, overrides), purpose="eval")
            for kind in ("robot", "ball_source"):
                name = context.config[kind]["name"]
                if getattr(context.registry.factory(kind, name), "realtime", False) is True:
                    return f"{kind}={name}"
            # A robot's settings may decide it. Live balls need a real-time robot, so building that is enough.
            if (settings := json.dumps(context.config["robot"], default=str)) not in self._checked_devices:
                self._checked_devices.add(settings)
                if context.build("robot").realtime:
                    return f"robot={context.config['robot']['name']}"
        return None

    def _enrol(self, number: int, overrides: list[str]) -> None:
        leader = os.getpid() if self._kind in _ON_THIS_MACHINE else None
        if not record_path(self._folder, number).exists():
            Record(number, overrides, leader).save(self._folder)
            return
        with locked(self._folder, number, wait=False) as busy:
            record = Record.load(self._folder, number)
            if record.overrides != overrides:
                raise ConfigError(
                    f"Job {number} was {shlex.join(record.overrides)}, but would now be {shlex.join(overrides)}, so "
                    "the sweep cannot be continued. Continue its runs one by one, with resume=RUN."
                )
            # A search is replayed, and proposes the same trials only if the same ones have failed.
            if not busy and record.state != "finished" and not (record.over and self._searching):
                record.save(self._folder, state="waiting", error=None, leader=leader)

    def _see_through(self, numbers: list[int]) -> None:
        """Return once these jobs are over. Starting a job twice is harmless: the second start waits for the first."""
        while left := [record for record in self._load(numbers) if not record.over]:
            fault = self._start(numbers[numbers.index(left[0].number) : numbers.index(left[-1].number) + 1])
            after = self._load([record.number for record in left])
            if all(record.over for record in after):
                return
            if self._kind not in _ON_THIS_MACHINE or after == left:
                raise MttError(f"The launcher did not see all jobs to their end: {fault}")
            # One killed worker makes joblib kill the rest. Alone, the job that is to blame takes no other along.
            for record in after:
                if record.state in ("running", "stopped"):
                    self._restart(record.number)

    def _restart(self, number: int) -> None:
        for _ in range(RESTARTS):
            print(f"Job {number} was interrupted, and is started again.", flush=True)
            self._start([number])
            if Record.load(self._folder, number).over:
                return
        error = f"Its process ended early {RESTARTS + 1} times. Check the free memory, and run this job alone."
        Record.load(self._folder, number).save(self._folder, state="failed", error=error)

    def _start(self, numbers: list[int]) -> str:
        """Hand consecutive jobs to the launcher, and return what it has to say if they do not all end."""
        try:
            for result in self._launcher.launch([record.overrides for record in self._load(numbers)], numbers[0]):
                if result.status == JobStatus.FAILED:
                    return str(result._return_value)
        except Exception as error:
            return str(error)
        return "it gave no reason."

    def _load(self, numbers: list[int]) -> list[Record]:
        return [Record.load(self._folder, number) for number in numbers]

    @contextmanager
    def _watched(self, numbers: list[int]) -> Iterator[None]:
        """Report each job as it ends, since launchers say nothing until the last has; and pass a stop on to them."""
        done = threading.Event()

        def watch() -> None:
            while not done.wait(WATCH_INTERVAL_S):
                with suppress(OSError, MttError):
                    self._report(numbers)

        def stop(number: int, _: object) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a second Ctrl-C does not wait
            self._stop_jobs(numbers)
            raise Stopped(number)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        with stop_on_signals():  # which also puts the handlers back
            if self._kind in _ON_THIS_MACHINE:  # a job in this very process sets its own
                signal.signal(signal.SIGINT, stop)
                signal.signal(signal.SIGTERM, stop)
            try:
                yield
            finally:
                done.set()
                watcher.join()
                self._report(numbers)

    def _stop_jobs(self, numbers: list[int]) -> None:
        """Let the running jobs save before the launcher kills their processes."""
        running = []
        for record in self._load(numbers):
            with locked(self._folder, record.number, wait=False) as alive, suppress(ProcessLookupError):
                if alive and record.state == "running" and record.process and record.process != os.getpid():
                    os.kill(record.process, signal.SIGTERM)
                    running.append(record.number)
        deadline = time.monotonic() + SAVING_TIME_S
        while time.monotonic() < deadline and any(record.state == "running" for record in self._load(running)):
            time.sleep(0.05)

    def _report(self, numbers: list[int]) -> None:
        for record in self._load([number for number in numbers if number not in self._records]):
            if record.over:
                self._records[record.number] = record
                job = f"Job {record.number} ({shlex.join(record.overrides)})"
                if record.state == "failed":
                    print(f"{job} failed: {record.error}", file=sys.stderr, flush=True)
                else:
                    print(f"{job} finished{_headline(record.summary or {})}.", flush=True)

    def _objective(self, record: Record) -> float | None:
        if not self._searching or record.state == "failed":
            return None
        key, figures = self._config.sweep.objective, _figures(record.summary or {})
        if key not in figures:
            raise ConfigError(f"sweep.objective is {key!r}, which is no figure of summary.json. {suggest(key, figures)}")
        return figures[key]


def _share_the_cores(config: DictConfig) -> None:
    launcher = config.hydra.launcher
    if launcher._target_.endswith(".JoblibLauncher"):
        launcher.batch_size = "1"  # joblib would bundle jobs after a few quick ones, and leave cores idle
        if launcher.n_jobs == -1:
            launcher.n_jobs = _jobs_at_once(config)
    # Libraries size their thread pools by the machine when they load, which is before a job can limit them.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, str(_threads(config)))


def _jobs_at_once(config: DictConfig) -> int:
    try:
        from joblib import cpu_count  # unlike os.cpu_count, it knows a container's quota
    except ImportError:
        cpu_count = os.cpu_count
    return max((cpu_count() or 1) // _threads(config), 1)


def _threads(config: DictConfig) -> int:
    threads = OmegaConf.select(config, "threads")
    return threads if isinstance(threads, int) and threads > 0 else 1  # the jobs report a wrong value


def _figures(summary: dict[str, Any]) -> dict[str, float | None]:
    figures = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            figures |= {f"{key}.{inner}": figure for inner, figure in _figures(value).items()}
        elif isinstance(value, int | float | None):
            figures[key] = value
    return figures


def _headline(summary: dict[str, Any]) -> str:
    figures = _figures(summary)
    names = {"eval.hit_rate": "hit", "eval.return_rate": "returned"}
    rates = ", ".join(f"{label} {figures[key]:.1%}" for key, label in names.items() if figures.get(key) is not None)
    return f": {rates}{' (simulated)' if summary.get('simulated') else ''}" if rates else ""
