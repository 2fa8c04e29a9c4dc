"""Lead a sweep: stand between Hydra's sweeper and its launcher."""

import os
import shlex
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

import mtt
from mtt_plugins.tools.sweeps.checks import check_jobs, check_sweep, is_search
from mtt_plugins.tools.sweeps.cores import jobs_at_once, sharing_the_cores
from mtt_plugins.tools.sweeps.folder import claimed, nothing_began
from mtt_plugins.tools.sweeps.jobs import Record, locked, record_path
from mtt_plugins.tools.sweeps.outcomes import Outcomes
from mtt_plugins.tools.sweeps.supervision import Supervisor

DEFAULT_OBJECTIVE = "eval.reward"


@contextmanager
def leading(flags: list[str], overrides: list[str], resuming: bool) -> Iterator[None]:
    """If Hydra starts a sweep within this block, lead it, and raise `MttError` at the end if a job failed."""
    plugins = Plugins.instance()
    make_launcher = plugins.instantiate_launcher

    def make_leader(hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> Launcher:
        check_sweep(hydra_context.config_loader, config)
        stack.enter_context(claimed(mtt.absolute_path(config.hydra.sweep.dir), flags, overrides, resuming))
        stack.enter_context(sharing_the_cores(config))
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
    """To the sweeper, a launcher whose jobs never fail: a sweeper would stop at the first that does."""

    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher
        self._launched = 0
        self._values: list[float | None] = []

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._loader, self._config = hydra_context.config_loader, config
        self._folder = mtt.absolute_path(config.hydra.sweep.dir)
        self._supervisor, self._outcomes = Supervisor(self._launcher, self._folder), Outcomes(self._folder)
        self._searching = is_search(config)
        self._objective = str(OmegaConf.select(config, "sweep.objective", default=DEFAULT_OBJECTIVE))

    def launch(self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int) -> Sequence[JobReturn]:
        given = dict(enumerate(map(list, job_overrides), initial_job_idx))
        jobs = {number: mtt.Command.of(job).for_hydra() for number, job in given.items()}
        check_jobs(self._loader, self._config, jobs, parallel=self._supervisor.kind != "BasicLauncher")
        for number, overrides in jobs.items():
            self._enrol(number, overrides, given[number])
        numbers = list(jobs)
        self._launched += len(numbers)
        with self._outcomes.reported(numbers):
            # submitit's local executor starts all that it is given at once.
            size = jobs_at_once(self._config) if self._supervisor.kind == "LocalLauncher" else len(numbers)
            for start in range(0, len(numbers), size):
                self._supervisor.see_through(numbers[start : start + size])
        if nothing_began(self._folder) and not self._searching:
            raise mtt.MttError("No job could start; the messages are above.")
        values = [self._outcomes.objective(number, self._objective) if self._searching else None for number in jobs]
        self._values += values
        return [
            JobReturn(overrides, status=JobStatus.COMPLETED, _return_value=value)
            for overrides, value in zip(jobs.values(), values, strict=True)
        ]

    @contextmanager
    def concluded(self) -> Iterator[None]:
        again = mtt.Command.of({"resume": self._folder})
        try:
            yield
        except BaseException as error:
            if isinstance(error, ValueError) and self._searching and set(self._values) == {None}:
                raise mtt.MttError(
                    f"No job gave a value of {self._objective}, so there are no best settings."
                ) from None
            if self._launched > len(self._outcomes.records):
                queued = "" if self._supervisor.on_this_machine else "Any jobs that reached the cluster go on. "
                error.__notes__ = [f"{queued}Continue the sweep with: {again}"]  # in place of one job's own advice
            raise
        evaluated = any("eval" in (record.summary or {}) for record in self._outcomes.records.values())
        compare = f"\nCompare the runs with: {mtt.Command.of({'mode': 'report', 'run': self._folder})}" * evaluated
        if failed := self._outcomes.failed:
            count = f"{len(failed)} of {self._launched} jobs failed (number {', '.join(map(str, failed))})"
            if not self._searching:
                raise mtt.MttError(f"{count}; the messages are above. To try those again: {again}{compare}")
            print(f"Warning: {count}, and the search left them out.")
        print(
            f"{self._launched - len(failed)} of {self._launched} jobs finished. Results are in {self._folder}{compare}"
        )

    def _enrol(self, number: int, overrides: list[str], given: list[str]) -> None:
        """`overrides` are what mtt makes of the sweeper's `given` ones; an earlier release may have made others."""
        leader = os.getpid() if self._supervisor.on_this_machine else None
        if not record_path(self._folder, number).exists():
            Record(number, overrides, leader).save(self._folder)
            return
        with locked(self._folder, number, wait=False) as busy:
            record = Record.load(self._folder, number)
            own = record.overrides[len(record.overrides) - len(given) :]  # after those that `run=` implies
            if own not in (given, mtt.Command.of(given).overrides, overrides):
                raise mtt.ConfigError(
                    f"Job {number} was {shlex.join(record.overrides)}, but would now be {shlex.join(overrides)}, so "
                    "the sweep cannot be continued. Continue its runs one by one, with resume=RUN."
                )
            # A search is replayed, and proposes the same trials only if the same ones have failed.
            if not busy and record.state != "finished" and not (record.over and self._searching):
                record.save(self._folder, state="waiting", error=None, leader=leader, overrides=overrides)
