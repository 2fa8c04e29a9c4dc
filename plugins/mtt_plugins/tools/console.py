"""Progress while training, and a closing table of results."""

import sys
import time
from datetime import timedelta
from typing import Any

import mtt

PLAIN_LINE_INTERVAL_S = 5.0
RESULTS = (
    ("episodes", "Strokes", "{:,}"),
    ("hit_rate", "Hit", "{:.1%}"),
    ("return_rate", "Returned", "{:.1%}"),
    ("landing_error_m", "Landing error", "{:.3f} m"),
    ("ball_speed_mps", "Ball speed", "{:.1f} m/s"),
    ("reward", "Reward", "{:.3f}"),
)


@mtt.hookimpl
def mtt_run_started(run: mtt.Run) -> None:
    mtt.log.info(f"Writing to {run.folder}")
    if run.first_step is not None:
        run.context.cache[__name__] = TrainingProgress(run, run.first_step)


@mtt.hookimpl
def mtt_metrics(run: mtt.Run, metrics: dict[str, Any]) -> None:
    if progress := run.context.cache.get(__name__):
        progress.show(metrics)


@mtt.hookimpl(trylast=True)
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if progress := run.context.cache.pop(__name__, None):
        progress.close()
    if summary is not None and "eval" in summary:
        _print_results(run, summary)
        mtt.log.info(f"Done in {summary['wall_seconds']:.0f} s. Results are in {run.folder}")


class TrainingProgress:
    """A bar on a terminal, plain lines elsewhere."""

    def __init__(self, run: mtt.Run, first_step: int) -> None:
        self._budget, self._first_step = run.settings.steps, first_step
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
        speed = max(steps - self._first_step, 1) / elapsed
        left = timedelta(seconds=round(max(self._budget - steps, 0) / speed))
        rates = [
            f"{label} {metrics[key]:.0%}"
            for key, label in (("train/hit_rate", "hit"), ("train/return_rate", "returned"))
            if metrics.get(key) is not None
        ]
        text = ", ".join([*rates, f"{speed:,.0f} steps/s", f"{left} left"])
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
    from rich.console import Console
    from rich.table import Table

    arm = "simulated arm" if summary.get("simulated") else "real arm"
    unseen = " not trained on" if summary.get("held_out") else ""
    table = Table()
    for _, label, _ in RESULTS:
        table.add_column(label, justify="right")
    results = summary["eval"]
    table.add_row(*("-" if results.get(key) is None else form.format(results[key]) for key, _, form in RESULTS))
    mtt.log.info(f"Evaluation of {run.config['task']['name']}: {arm}, {summary['throws']} throws{unseen}")
    Console().print(table)
