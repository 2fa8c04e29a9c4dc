"""`mode=report`: draw a saved run's report again, or compare the runs of a sweep."""

from pathlib import Path
from typing import Any

import mtt
from mtt_plugins.tools.report.comparison import write_comparison
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.report.run_page import draw_run, write_run
from mtt_plugins.tools.report.settings import report_settings
from mtt_plugins.tools.report.source import source_folder
from mtt_plugins.tools.report.sweep import read_sweep
from mtt_plugins.tools.report.tables import CSV_NAME, LATEX_NAME


class Report:
    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        folder = source_folder(run)
        return _one_run(run, folder) if (folder / "config.yaml").exists() else _sweep(run, folder)


def _one_run(run: mtt.Run, folder: Path) -> dict[str, Any]:
    record = Record(folder, run.context)
    if not record.results and not record.curve("train/reward").size and record.episodes is None:
        raise mtt.DataError(f"{folder} holds no training or evaluation to report. Give a run of mode=train or eval.")
    content = draw_run(record)
    run.begin()
    mtt.log.info(f"Report: {write_run(run.folder, content, report_settings(run.config).formats)}")
    return {"runs": 1}


def _sweep(run: mtt.Run, folder: Path) -> dict[str, Any]:
    sweep = read_sweep(folder, ignore=run.folder)
    run.begin()
    for job, reason in sweep.left_out.items():
        mtt.log.warning(f"Folder {job} is left out: {reason.rstrip('.')}.")
    runs = sum(len(group.runs) for group in sweep.groups)
    page = write_comparison(run.folder, sweep, report_settings(run.config).formats)
    mtt.log.info(f"Runs compared: {runs}; groups: {len(sweep.groups)}. See {page}, with {CSV_NAME} and {LATEX_NAME}.")
    return {"runs": runs, "groups": len(sweep.groups), "left_out": list(sweep.left_out)}
