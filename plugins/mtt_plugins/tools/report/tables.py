"""A comparison's table for other tools: as CSV, and as LaTeX."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import mtt
from mtt_plugins.tools.report.sweep import Group, Sweep
from mtt_plugins.tools.results import Result

CSV_NAME, LATEX_NAME = "comparison.csv", "comparison.tex"
_WORDS = {"\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"\\text{word}{{}}" for sign, word in _WORDS.items()}
    | {chr(code): " " for code in (*range(32), 127)}
)


def write_csv(folder: Path, sweep: Sweep) -> None:
    columns: dict[str, tuple[str, tuple[str, str] | None]] = {
        result.key: (result.key, None) for result in sweep.results
    }
    for what, (results, classes) in sweep.by.items():
        columns |= {f"by.{what}.{name}.{one.key}": (one.key, (what, name)) for name in classes for one in results}
    statistics = [f"{column}_{name}" for column in columns for name in ("mean", "low", "high", "seeds")]
    rows = []
    for group in sweep.groups:
        row: list[Any] = [group.number, group.label, group.arm, " ".join(group.runs)]
        for key, within in columns.values():
            found = group.estimate(key, within)
            row += [found.mean, found.low, found.high, found.count]
        rows.append([*row, *(_setting(group.settings.get(key)) for key in sweep.differing)])
    mtt.write_csv(folder / CSV_NAME, ["group", "label", "arm", "runs", *statistics, *sweep.differing], rows)


def write_latex(folder: Path, sweep: Sweep) -> None:
    """Write one `tabular`, which needs no package."""
    results = [result for result in sweep.results if any(group.estimate(result.key).count for group in sweep.groups)]
    best, mixed_arms = sweep.best, len(sweep.arms) > 1
    lines = [rf"\begin{{tabular}}{{p{{0.25\linewidth}}{'r' * (len(results) + 1)}}}", r"\hline"]
    lines += [_row(["Settings", "Seeds", *(_escaped(one.label) for one in results)])]
    lines += [_row(["", "", *(_escaped(f"({one.unit})") if one.unit else "" for one in results)]), r"\hline"]
    for group in sweep.groups:
        label = _escaped(f"{group.label} ({group.arm})" if mixed_arms else group.label)
        cells = (_estimate(group, result, best.get(group.number) == result) for result in results)
        lines.append(_row([label, str(len(group.seeds)), *cells]))
    note = _escaped(f"Mean over seeds [95% confidence interval]; {' and '.join(sweep.arms)}.")
    lines += [r"\hline", _row([rf"\multicolumn{{{len(results) + 2}}}{{l}}{{\footnotesize {note}}}"]), r"\end{tabular}"]
    with mtt.atomic_write(folder / LATEX_NAME) as file:
        file.write("".join(f"{line}\n" for line in lines).encode(errors="replace"))


def _estimate(group: Group, result: Result, best: bool) -> str:
    found = group.estimate(result.key)
    if found.mean is None:
        return "--"
    mean, low, high = (result.number(value).replace("-", "$-$") for value in (found.mean, found.low, found.high))
    cell = rf"\textbf{{{mean}}}" if best else mean
    if found.low is None:
        return cell
    fewer = f", $n={found.count}$" * (found.count < len(group.seeds))
    return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{cell}\\{{\scriptsize [{low}, {high}]{fewer}}}\end{{tabular}}"


def _escaped(text: str) -> str:
    """The braces keep a bracket or a star from becoming the option of the line break before it."""
    return f"{{{text.translate(_LATEX).replace('--', '-{}-')}}}"


def _row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _setting(setting: str | None) -> str | float | None:
    """A negative number must reach the table as a number, or it would be guarded like a formula."""
    try:
        return float(setting) if setting is not None and setting.startswith("-") else setting
    except ValueError:
        return setting
