"""Tell the user, and a search, how a sweep's jobs fared."""

import difflib
import shlex
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import mtt
from mtt_plugins.tools.sweeps.jobs import Record

WATCH_INTERVAL_S = 1.0


class Outcomes:
    def __init__(self, sweep: Path) -> None:
        self._sweep = sweep
        self.records: dict[int, Record] = {}  # of the jobs that are over and reported

    @property
    def failed(self) -> list[int]:
        return sorted(number for number, record in self.records.items() if record.state == "failed")

    @contextmanager
    def reported(self, numbers: list[int]) -> Iterator[None]:
        """Print a line for each of these jobs as it ends, since launchers say nothing until the last has."""
        done = threading.Event()

        def watch() -> None:
            while not done.wait(WATCH_INTERVAL_S):
                with suppress(OSError, mtt.MttError):
                    self._report(numbers)

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
            self._report(numbers)

    def objective(self, number: int, key: str) -> float | None:
        """Return a job's figure for a dotted `key` of its summary; None if it failed, or the figure is null."""
        record = self.records[number]
        if record.state == "failed":
            return None
        figures = _figures(record.summary or {})
        if key not in figures:
            guess = "".join(f"Did you mean {close}? " for close in difflib.get_close_matches(key, figures, n=1))
            raise mtt.ConfigError(
                f"sweep.objective is {key!r}, which is no figure of a run. {guess}Choose from: {', '.join(figures)}."
            )
        return figures[key]

    def _report(self, numbers: list[int]) -> None:
        for number in numbers:
            if number not in self.records and (record := Record.load(self._sweep, number)).over:
                self.records[number] = record
                job = f"Job {number} ({shlex.join(record.overrides)})"
                if record.state == "failed":
                    print(f"{job} failed: {record.error}", file=sys.stderr, flush=True)
                else:
                    print(f"{job} finished{_headline(record.summary or {})}.", flush=True)


def _figures(summary: dict[str, Any]) -> dict[str, float | None]:
    figures: dict[str, float | None] = {}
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
