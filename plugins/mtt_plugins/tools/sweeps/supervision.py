"""Keep a launcher's jobs going until they are over, and stop them cleanly."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import Any

from hydra.core.utils import JobStatus
from hydra.plugins.launcher import Launcher

import mtt
from mtt_plugins.tools.sweeps.jobs import Record, locked

SAVING_TIME_S = 20.0  # that stopped jobs get to write their checkpoints
RESTARTS = 3  # of a job on this machine whose process was killed or stopped


class Supervisor:
    """Starting a job twice is harmless here: the second start waits for the first, and then finds nothing to do."""

    def __init__(self, launcher: Launcher, sweep: Path) -> None:
        self._launcher, self._sweep = launcher, sweep
        self.kind = type(launcher).__name__
        self.on_this_machine = self.kind in ("BasicLauncher", "JoblibLauncher", "LocalLauncher")

    def see_through(self, numbers: list[int]) -> None:
        """Return once these consecutive jobs are over."""
        with self._stops_passed_on(numbers):
            while left := [record for record in self._load(numbers) if not record.over]:
                fault = self._start(list(range(left[0].number, left[-1].number + 1)))
                after = self._load([record.number for record in left])
                if all(record.over for record in after):
                    return
                if not self.on_this_machine or after == left:
                    raise mtt.MttError(f"The launcher did not see all jobs to their end: {fault}")
                # One killed worker makes joblib kill the rest. Alone, the job that is to blame takes no other along.
                for record in after:
                    if record.state in ("running", "stopped"):
                        self._restart(record.number)

    def _restart(self, number: int) -> None:
        for _ in range(RESTARTS):
            print(f"Job {number} was interrupted, and is started again.", flush=True)
            self._start([number])
            if Record.load(self._sweep, number).over:
                return
        error = f"Its process ended early {RESTARTS + 1} times. Check the free memory, and run this job alone."
        Record.load(self._sweep, number).save(self._sweep, state="failed", error=error)

    def _start(self, numbers: list[int]) -> str:
        """Hand consecutive jobs to the launcher, and return what it has to say if they do not all end."""
        try:
            for result in self._launcher.launch([record.overrides for record in self._load(numbers)], numbers[0]):
                if result.status == JobStatus.FAILED:
                    return str(result._return_value)
        except Exception as error:
            return str(error)
        return "it gave no reason."

    @contextmanager
    def _stops_passed_on(self, numbers: list[int]) -> Iterator[None]:
        def stop(number: int, frame: FrameType | None) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a second Ctrl-C does not wait
            self._stop_jobs(numbers)
            commands_own[number](number, frame)

        # A job in this very process sets handlers of its own.
        stops = (signal.SIGINT, signal.SIGTERM) if self.on_this_machine else ()
        commands_own: dict[int, Any] = {number: signal.signal(number, stop) for number in stops}
        try:
            yield
        finally:
            for number, handler in commands_own.items():
                signal.signal(number, handler)

    def _stop_jobs(self, numbers: list[int]) -> None:
        """Let the running jobs save before the launcher kills their processes."""
        running = []
        for record in self._load(numbers):
            with locked(self._sweep, record.number, wait=False) as alive, suppress(ProcessLookupError):
                if alive and record.state == "running" and record.process and record.process != os.getpid():
                    os.kill(record.process, signal.SIGTERM)
                    running.append(record.number)
        deadline = time.monotonic() + SAVING_TIME_S
        while time.monotonic() < deadline and any(record.state == "running" for record in self._load(running)):
            time.sleep(0.05)

    def _load(self, numbers: list[int]) -> list[Record]:
        return [Record.load(self._sweep, number) for number in numbers]
