"""Progress while training, and a closing table of results."""

import sys
import time
from datetime import timedelta
from typing import Any

import mtt
from mtt_plugins.tools.results import COMMON, Result, evaluated_throws, further, results_in

PLAIN_LINE_INTERVAL_S = 5.0
SHORT_LABELS = {"hit_rate": "Hit", "return_rate": "Returned"}
OWN_IN_PROGRESS = 2  # of a task's own figures; more would not fit the line
_PROGRESS: dict[mtt.Run, "TrainingProgress"] = {}  # of the runs under way


@mtt.hookimpl
def mtt_run_started(run: mtt.Run) -> None:
    mtt.log.info(f"Writing to {run.folder}")
    if run.first_step is not None:
        _PROGRESS[run] = TrainingProgress(run, run.first_step)


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if progress := _PROGRESS.get(run):
        progress.show(metrics)


@mtt.hookimpl(trylast=True)
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if progress := _PROGRESS.pop(run, None):
        progress.close()
    if summary is not None and "eval" in summary:
        _print_results(run, summary)
        mtt.log.info(f"Done in {summary['wall_seconds']:.0f} s. Results are in {run.folder}")


class TrainingProgress:
    """A bar on a terminal, plain lines elsewhere."""

    def __init__(self, run: mtt.Run, first_step: int) -> None:
        self._budget, self._simulated = run.settings.steps, run.simulated
        self._timed_from = (first_step, 0.0)  # steps, and seconds since the start
        self._label = "simulated: " if run.simulated else ""
        self._started = time.monotonic()
        self._printed = -PLAIN_LINE_INTERVAL_S
        self._bar = None
        if sys.stdout.isatty() and run.sweep is None:  # parallel jobs would draw over each other
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            columns = (BarColumn(bar_width=12), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
            # No drawing thread: it would compete with a real arm's control loop.
            self._bar = Progress(*columns, auto_refresh=False)
            self._task = self._bar.add_task("starting", total=self._budget, completed=first_step)
            self._bar.start()

    def show(self, metrics: dict[str, Any]) -> None:
        steps, elapsed = metrics["steps"], time.monotonic() - self._started
        speed = max(steps - self._timed_from[0], 1) / max(elapsed - self._timed_from[1], 1e-9)
        pace = [f"{speed:,.0f} steps/s", f"{timedelta(seconds=round(max(self._budget - steps, 0) / speed))} left"]
        if self._simulated and self._timed_from[1] == 0.0:  # the first update may have waited for the compiler
            self._timed_from, pace = (steps, elapsed), []
        trained = {key.removeprefix("train/"): value for key, value in metrics.items() if key.startswith("train/")}
        trained = {key: value for key, value in trained.items() if value is not None}
        rates = [f"{label.lower()} {trained[key]:.0%}" for key, label in SHORT_LABELS.items() if key in trained]
        rates += [f"{one.label.lower()} {one.text(trained[one.key])}" for one in further([trained])[:OWN_IN_PROGRESS]]
        text = ", ".join([*rates, *pace])
        text = self._label + text if rates else text
        if self._bar is not None:
            self._bar.update(self._task, completed=steps, description=text, refresh=True)
        elif elapsed - self._printed >= PLAIN_LINE_INTERVAL_S or steps >= self._budget:
            self._printed = elapsed
            mtt.log.info(f"Step {steps:,} of {self._budget:,}; {text}")
        if steps >= self._budget:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _print_results(run: mtt.Run, summary: dict[str, Any]) -> None:
    arm = "simulated arm" if summary.get("simulated") else "real arm"
    mtt.log.info(f"Evaluation of {run.config['task']['name']}: {arm}, {evaluated_throws(summary)}")
    found = summary["eval"]
    own = further([found])
    common = [result for result in COMMON if not own or found.get(result.key) is not None]
    _print_table(["Episodes" if own else "Strokes", *_labels(common)], [_row(common, found)])
    if own:  # a row each, as there may be any number of them
        _print_table([], [[result.label, result.text(found[result.key])] for result in own])
    for what, classes in (found.get("by") or {}).items():
        results = results_in(classes.values())
        _print_table(
            [f"By {what}", "Episodes", *_labels(results)],
            [[name, *_row(results, row)] for name, row in classes.items()],
        )


def _labels(results: list[Result]) -> list[str]:
    return [SHORT_LABELS.get(result.key, result.label) for result in results]


def _row(results: list[Result], figures: dict[str, Any]) -> list[str]:
    return [f"{figures.get('episodes', 0):,}", *(result.text(figures.get(result.key)) for result in results)]


def _print_table(head: list[str], rows: list[list[str]]) -> None:
    from rich.console import Console
    from rich.table import Table

    table = Table(show_header=bool(head))
    for label in head or [""] * len(rows[0]):
        table.add_column(label, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False).print(table)  # a task's names stay text
