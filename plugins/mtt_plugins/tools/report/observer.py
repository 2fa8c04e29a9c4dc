"""Write `report.html` when a run ends with an evaluation."""

from dataclasses import dataclass
from typing import Any

import mtt


@dataclass(frozen=True)
class ReportSettings:
    enabled: bool


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> None:
    _settings(run)  # a mistake in them is refused before the run, like any other


@mtt.hookimpl(tryfirst=True)  # before W&B, which uploads the page and its figures
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if summary is None or "eval" not in summary or not _settings(run).enabled:
        return
    # Every command loads this module, and most need no matplotlib.
    from mtt_plugins.tools.report.record import Record
    from mtt_plugins.tools.report.run_page import draw_run, loaded_throws, write_run

    page = write_run(run.folder, draw_run(Record(run.folder, run.context), loaded_throws(run.context)))
    mtt.log.info(f"Report: {page}")


def _settings(run: mtt.Run) -> ReportSettings:
    return mtt.configure(ReportSettings, run.config["report"], "report")
