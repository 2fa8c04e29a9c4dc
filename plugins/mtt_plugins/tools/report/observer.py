"""Write `report.html` when a run ends with an evaluation."""

from typing import Any

import mtt
from mtt_plugins.tools.report.settings import report_settings


@mtt.hookimpl
def mtt_run_services(run: mtt.Run) -> None:
    report_settings(run.config)  # a mistake in them is refused before the run, like any other


@mtt.hookimpl(tryfirst=True)  # before W&B, which uploads the page and its figures
def mtt_run_finished(run: mtt.Run, summary: dict[str, Any] | None) -> None:
    if summary is None or "eval" not in summary or not report_settings(run.config).enabled:
        return
    # Every command loads this module, and most need no matplotlib.
    from mtt_plugins.tools.report.record import Record
    from mtt_plugins.tools.report.run_page import draw_run, write_run

    content = draw_run(Record(run.folder, run.context))
    mtt.log.info(f"Report: {write_run(run.folder, content, report_settings(run.config).formats)}")
