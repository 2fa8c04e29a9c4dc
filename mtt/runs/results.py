"""A run's folder, read from Python."""

import csv
import html
import io
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from mtt.errors import DataError
from mtt.runs.files import check_format

SUMMARY_FORMAT = 1
MAX_BYTES = 2**30
_REMEDY = "Restore it, or evaluate the run again with mode=eval."


def read_summary(folder: Path) -> dict[str, Any]:
    """Return `summary.json`; empty if the run has not finished."""
    path = folder / "summary.json"
    if not path.exists():
        return {}
    try:
        summary = json.loads(_text(path))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged: {error}. {_REMEDY}") from error
    check_format(summary, SUMMARY_FORMAT, path)
    return summary


def read_metrics(folder: Path) -> list[dict[str, Any]]:
    path = folder / "metrics.jsonl"
    lines = _text(path).splitlines(keepends=True)
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            rows += [dict(json.loads(line))] if line.strip() else []
        except (ValueError, TypeError, RecursionError) as error:
            if line.endswith("\n"):  # a run that is still going, or was killed, may have begun one more
                raise DataError(f"Line {number} of {path} is damaged. Remove that line.") from error
    return rows


def read_episodes(folder: Path) -> list[dict[str, Any]]:
    path = folder / "episodes.csv"
    text = _text(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)  # a spreadsheet may have saved it again
    try:
        table = [
            row for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) if any(map(str.strip, row))
        ]
    except csv.Error as error:
        raise DataError(f"{path} is damaged: {error}. {_REMEDY}") from error
    if not table:
        return []
    header = [name.strip().lower() for name in table[0]]
    if "throw" not in header or len(set(header)) < len(header):
        raise DataError(f"{path} does not begin with mtt's header, which names each column once. {_REMEDY}")
    for number, row in enumerate(table[1:], 1):
        if len(row) != len(header):
            raise DataError(f"Row {number} of {path} has {len(row)} cells for {len(header)} columns. {_REMEDY}")
    return [{name: _value(cell, name, path) for name, cell in zip(header, row, strict=True)} for row in table[1:]]


def _value(cell: str, column: str, path: Path) -> Any:
    if column == "throw":
        return cell[1:] if re.match(r"'(\s*[-=+@]|[\t\r])", cell) else cell  # as `write_csv` guards it
    if not cell.strip():
        return None
    for number in (int, float):
        with suppress(ValueError):
            return number(cell)
    if column in ("hit", "returned", "reward") or column.endswith(("_m", "_mps", "_rad_s")):
        raise DataError(f"{path} has {cell!r} under {column}, which is no number as mtt writes them. {_REMEDY}")
    return cell


def _text(path: Path) -> str:
    if not path.exists():
        return ""
    if path.stat().st_size > MAX_BYTES:
        raise DataError(f"{path} is larger than the limit of 1 GiB. Read it in parts, as with pandas.")
    try:
        content = path.read_bytes()
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError as error:
        raise DataError(f"{path} is not UTF-8, as mtt wrote it. {_REMEDY}") from error


def as_html(folder: Path, config: dict[str, Any], summary: dict[str, Any]) -> str:
    """Return what a notebook shows of a run: what it was, its figures, and its report if it has one."""
    what = ", ".join(f"{kind}={config[kind]['name']}" for kind in ("mode", "task", "robot", "agent"))
    state = "not finished" if not summary else "simulated" if summary.get("simulated") else "finished"
    page = f"<p><b>{html.escape(str(folder))}</b><br>{html.escape(what)}; {state}</p>"
    if figures := {key: value for key, value in summary.get("eval", {}).items() if isinstance(value, int | float)}:
        names = "".join(f"<th>{html.escape(key)}</th>" for key in figures)
        values = "".join(f"<td>{round(value, 3):,}</td>" for value in figures.values())
        page += f"<table><tr>{names}</tr><tr>{values}</tr></table>"
    if report := _text(folder / "report.html"):
        # In a sandbox, the page's scripts and styles cannot reach the notebook.
        frame = f'<iframe sandbox="allow-scripts" width="100%" height="720" srcdoc="{html.escape(report)}"></iframe>'
        page += f"<details open><summary>Report</summary>{frame}</details>"
    return page
