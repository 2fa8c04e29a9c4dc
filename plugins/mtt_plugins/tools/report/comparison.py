"""The comparison of a sweep's groups: a page, and the same figures as a table for other tools."""

import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from mtt import Floats
from mtt_plugins.tools.report import tables
from mtt_plugins.tools.report.drawing import (
    HEIGHT_IN,
    MAX_CURVE_POINTS,
    PALETTE,
    Picture,
    label_steps,
    legend_above,
    named,
    new_axes,
    picture,
    style,
    thinned,
)
from mtt_plugins.tools.report.page import FILE_NAME, write_page
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.report.sweep import Group, Sweep, interval
from mtt_plugins.tools.results import REWARD, Result

MAX_DRAWN = 12  # of the results; the tables have all
LABEL_CHARACTERS, LABEL_LINES = 46, 3  # that fit across a figure, and the most for one label
LINE_IN = 0.15


def write_comparison(folder: Path, sweep: Sweep, formats: Sequence[str] = ()) -> Path:
    tables.write_csv(folder, sweep)
    tables.write_latex(folder, sweep)
    best, arms = sweep.best, sweep.arms
    ranked = sorted(sweep.groups, key=lambda one: (one.number not in best, -(one.estimate(REWARD.key).mean or 0.0)))
    drawn = dict(zip(PALETTE, sorted(ranked[: len(PALETTE)], key=lambda group: group.number), strict=False))
    results = sweep.results
    with style():
        sections = {
            "evaluation": [one for result in results[:MAX_DRAWN] for one in _intervals(drawn, result, ", ".join(arms))],
            "learning": [one for result in results[:MAX_DRAWN] for one in _curves(drawn, result, ", ".join(arms))],
        }
    return write_page(
        folder,
        "comparison.html",
        [*sections["evaluation"], *sections["learning"]],
        formats,
        headline=_headline(sweep),
        written=max(sweep.records, key=lambda record: (record.folder / "summary.json").stat().st_mtime).written,
        name=sweep.folder.name,
        sweep=sweep,
        arms=arms,
        results=results,
        best=best,
        verdicts=list(_verdicts(sweep)),
        facts=_facts(sweep),
        link=lambda record: _link(record, folder),
        sections=sections,
        colours={group.number: colour for colour, group in drawn.items()},
        notes=list(_notes(sweep)),
    )


def _headline(sweep: Sweep) -> str:
    runs = f"{len(sweep.records)} run{'s' * (len(sweep.records) > 1)}"
    return (
        f"{runs} of {sweep.groups[0].label}"
        if len(sweep.groups) == 1
        else f"{len(sweep.groups)} settings, compared over {runs}"
    )


def _facts(sweep: Sweep) -> dict[str, str]:
    records = sweep.records
    found = {kind: [one.config[kind]["name"] for one in records] for kind in ("task", "agent", "robot", "ball_source")}
    found["training steps"] = [f"{one.config['steps']:,}" for one in records if one.config["mode"]["name"] != "eval"]
    found["evaluation episodes"] = [f"{one.results['episodes']:,}" for one in records if one.results["episodes"]]
    return {name.replace("_", " "): "; ".join(dict.fromkeys(values)) for name, values in found.items() if values}


def _link(record: Record, folder: Path) -> str:
    """Link to a run's report, or to its folder if it has none. It is relative, so both folders can move together."""
    target = record.folder / FILE_NAME if (record.folder / FILE_NAME).exists() else record.folder
    return quote(os.fsencode(os.path.relpath(target.resolve(), folder.resolve())))


def _verdicts(sweep: Sweep) -> Iterator[str]:
    best = sweep.best
    for group in (group for group in sweep.groups if group.number in best):
        result, task = best[group.number], group.settings["task.name"]
        found = group.estimate(result.key)
        rivals = [
            one.estimate(result.key) for one in sweep.groups if one is not group and one.settings["task.name"] == task
        ]
        if found.low is None or any(rival.high is None for rival in rivals):
            caution = " With a single seed, that may be chance."
        else:
            overlaps = any(rival.high is not None and rival.high >= found.low for rival in rivals)
            caution = " Its interval overlaps another's, so more seeds may change the order." * overlaps
        where = f" at the task {task}" * ("task.name" in sweep.differing)
        yield f"Best{where}, by a mean {result.label.lower()} of {result.text(found.mean)}: {group.label}.{caution}"


def _notes(sweep: Sweep) -> Iterator[str]:
    if any(key.startswith("reward.") for key in sweep.differing):
        yield "These settings are scored by different rewards, so compare them by the other columns."
    if any(len(group.seeds) < len(group.runs) for group in sweep.groups):
        yield "Some runs repeat a seed with the same settings. They count as one, by their mean."
    if len(sweep.groups) > len(PALETTE):
        yield f"The figures show the {len(PALETTE)} settings with the highest reward. The table has all."


def _labels(groups: dict[str, Group]) -> dict[str, str]:
    mixed_arms = len({group.arm for group in groups.values()}) > 1
    texts = {colour: f"({one.arm}) {one.label}" if mixed_arms else one.label for colour, one in groups.items()}
    return {
        colour: textwrap.fill(
            text.encode(errors="replace").decode(), LABEL_CHARACTERS, max_lines=LABEL_LINES, placeholder=" …"
        )
        for colour, text in texts.items()
    }


def _intervals(groups: dict[str, Group], result: Result, source: str) -> Iterator[Picture]:
    if not any(len(group.values(result.key)) for group in groups.values()):
        return
    labels = _labels(groups)
    rows = np.cumsum([0.3 + LINE_IN * len(label.splitlines()) for label in labels.values()])  # inches from the top
    axes = new_axes(height=0.75 + rows[-1], left=0.2, top=0.05)
    for row, (colour, group) in zip(rows, groups.items(), strict=True):
        axes.text(0.0, row - 0.1, labels[colour], transform=axes.get_yaxis_transform(), fontsize=8.5)
        if len(values := group.values(result.key)):
            marks = {"color": colour, "clip_on": False, "zorder": 3}
            if len(values) > 1:
                axes.plot(result.scale * interval(values, result), [row, row], "|-", **marks)
            axes.plot(result.scale * values.mean(), row, "o", **marks)
            axes.plot(result.scale * values, np.full(len(values), row + 0.1), "o", ms=3.5, mfc="none", mew=0.8, **marks)
    axes.set(xlabel=result.axis_label, ylim=(rows[-1] + 0.2, 0.0), yticks=[])
    axes.locator_params("x", nbins=6)
    axes.spines["left"].set_visible(False)
    _keep_possible(axes, "x", result)
    caption = "Mean and 95% confidence interval. Each small circle is one seed."
    yield picture(axes, named("final", result.key), result.label, caption, source)


def _curves(groups: dict[str, Group], result: Result, source: str) -> Iterator[Picture]:
    curves = {colour: _aligned(group, f"train/{result.key}") for colour, group in groups.items()}
    if not (known := {colour: curve for colour, curve in curves.items() if curve is not None}):
        return
    labels = _labels(groups)
    legend_height = 0.15 + sum(0.04 + LINE_IN * len(labels[colour].splitlines()) for colour in known)
    axes = new_axes(height=HEIGHT_IN - 0.35 + legend_height, top=legend_height)
    for colour, (steps, values) in known.items():
        mean, marker = result.scale * values.mean(axis=0), "." if len(steps) < 10 else ""
        axes.plot(steps, mean, color=colour, marker=marker, label=labels[colour], clip_on=False, zorder=3)
        if len(values) > 1:
            axes.plot(steps, result.scale * values.T, color=colour, linewidth=0.5, alpha=0.6)
            axes.fill_between(steps, *result.scale * interval(values, result), color=colour, alpha=0.12, linewidth=0)
    axes.set_ylabel(result.axis_label)
    label_steps(axes)
    legend_above(axes, columns=1)
    _keep_possible(axes, "y", result)
    caption = "During training: the mean over seeds, its 95% confidence interval, and each seed as a thin line."
    yield picture(axes, named("training", result.key), result.label, caption, source)


def _keep_possible(axes: Any, axis: str, result: Result) -> None:
    """Keep an axis' margins from reaching beyond the values that can occur."""
    (low, high), (first, last) = getattr(axes, f"get_{axis}lim")(), getattr(axes.dataLim, f"interval{axis}")
    least, most = (result.scale * limit for limit in result.limits)
    if result.unit == "%" and first == last:  # such as all at 0%
        low, high = first - 5, last + 5
    axes.set(**{f"{axis}lim": (max(low, min(least, first)), min(high, max(most, last)))})


def _aligned(group: Group, key: str) -> tuple[Floats, Floats] | None:
    """Return (U,) steps that all seeds with this metric cover, and their (seeds, U) values there."""

    def of(runs: list[Record]) -> list[Floats]:
        return [thinned(curve) for run in runs if (curve := run.curve(key)).size]

    if not (seeds := [curves for runs in group.seeds.values() if (curves := of(runs))]):
        return None
    all_steps = [curve[0] for curves in seeds for curve in curves]
    first, last = max(steps[0] for steps in all_steps), min(steps[-1] for steps in all_steps)
    if first > last:
        return None
    grid = np.unique(np.concatenate(all_steps).clip(first, last))
    grid = grid if len(grid) <= MAX_CURVE_POINTS else np.linspace(first, last, MAX_CURVE_POINTS)
    return grid, np.array([np.mean([np.interp(grid, *curve) for curve in curves], axis=0) for curves in seeds])
