"""The comparison of a sweep's groups: a page, and the same figures as a table for other tools."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats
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
from mtt_plugins.tools.report.page import write_page
from mtt_plugins.tools.report.record import Record
from mtt_plugins.tools.report.sweep import Group, Sweep, margin
from mtt_plugins.tools.results import COMMON, REWARD, Result

TABLE_NAME = "comparison.csv"
MAX_DRAWN = 12  # of the results; the tables have all
LABEL_CHARACTERS = 52  # that fit across a figure


def write_comparison(folder: Path, sweep: Sweep, formats: Sequence[str] = ()) -> Path:
    _write_table(folder / TABLE_NAME, sweep)
    best = sorted(sweep.groups, key=lambda group: -(group.estimate(REWARD.key).mean or 0.0))[: len(PALETTE)]
    drawn = dict(zip(PALETTE, sorted(best, key=lambda group: group.number), strict=False))
    arms = sorted({record.arm for record in sweep.records})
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


def _write_table(path: Path, sweep: Sweep) -> None:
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
            if found.mean is None or found.margin is None:
                row += [found.mean, None, None, found.count]
            else:
                row += [found.mean, found.mean - found.margin, found.mean + found.margin, found.count]
        rows.append([*row, *(_cell(group.settings.get(key)) for key in sweep.differing)])
    mtt.write_csv(path, ["group", "label", "arm", "runs", *statistics, *sweep.differing], rows)


def _cell(setting: str | None) -> str | float | None:
    """A negative number must reach the table as a number, or it would be guarded like a formula."""
    try:
        return float(setting) if setting is not None and setting.startswith("-") else setting
    except ValueError:
        return setting


def _notes(sweep: Sweep) -> Iterator[str]:
    if any(key.startswith("reward.") for key in sweep.differing):
        yield "The groups are scored by different rewards, so compare them by the other columns."
    if any(len(group.seeds) < len(group.runs) for group in sweep.groups):
        yield "Some runs repeat a seed with the same settings. They count as one, by their mean."
    if len(sweep.groups) > len(PALETTE):
        yield f"The figures show the {len(PALETTE)} groups with the highest reward. The table has all."


def _short_label(group: Group, mixed_arms: bool) -> str:
    label = f"({group.arm}) {group.label}" if mixed_arms else group.label
    text = f"{group.number}: {label}".encode(errors="replace").decode()
    return text if len(text) <= LABEL_CHARACTERS else textwrap.wrap(text, LABEL_CHARACTERS - 1)[0] + "…"


def _labels(groups: dict[str, Group]) -> dict[str, str]:
    mixed_arms = len({group.arm for group in groups.values()}) > 1
    return {colour: _short_label(group, mixed_arms) for colour, group in groups.items()}


def _intervals(groups: dict[str, Group], result: Result, source: str) -> Iterator[Picture]:
    if not any(len(group.values(result.key)) for group in groups.values()):
        return
    axes = new_axes(height=0.75 + 0.45 * len(groups), left=0.2, top=0.05)
    labels = _labels(groups)
    for row, (colour, group) in enumerate(groups.items()):
        axes.text(0.0, row - 0.22, labels[colour], transform=axes.get_yaxis_transform(), fontsize=8.5)
        if len(values := result.scale * group.values(result.key)):
            error = margin(values) if len(values) > 1 else None
            axes.errorbar(values.mean(), row, xerr=error, fmt="o", color=colour, capsize=3)
            axes.plot(values, np.full(len(values), row + 0.2), "|", color=colour, markersize=5)
    axes.set(xlabel=result.axis_label, ylim=(len(groups) - 0.5, -0.7), yticks=[])
    axes.locator_params("x", nbins=6)
    axes.spines["left"].set_visible(False)
    _keep_possible(axes, "x", result)
    caption = "Mean and 95% confidence interval. Each tick is one seed."
    yield picture(axes, named("final", result.key), result.label, caption, source)


def _curves(groups: dict[str, Group], result: Result, source: str) -> Iterator[Picture]:
    curves = {colour: _aligned(group, f"train/{result.key}") for colour, group in groups.items()}
    if not (known := {colour: curve for colour, curve in curves.items() if curve is not None}):
        return
    legend_height = 0.15 + 0.18 * len(known)
    axes = new_axes(height=HEIGHT_IN - 0.35 + legend_height, top=legend_height)
    labels = _labels(groups)
    for colour, (steps, values) in known.items():
        mean = result.scale * values.mean(axis=0)
        axes.plot(steps, mean, color=colour, marker="." if len(steps) < 10 else "", label=labels[colour])
        if len(values) > 1:
            error = result.scale * margin(values)
            axes.fill_between(steps, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
    axes.set_ylabel(result.axis_label)
    label_steps(axes)
    legend_above(axes, columns=1)
    _keep_possible(axes, "y", result)
    caption = "Training strokes: mean over seeds and 95% confidence interval."
    yield picture(axes, named("training", result.key), result.label, caption, source)


def _keep_possible(axes: Any, axis: str, result: Result) -> None:
    """With few seeds an interval reaches far beyond the values that can occur; those parts are not shown."""
    low, high = getattr(axes, f"get_{axis}lim")()
    if result.unit == "%" or (result in COMMON and result != REWARD):
        most = 103.0 if result.unit == "%" else high
        axes.set(**{f"{axis}lim": (max(low, -0.03 * most), min(high, most))})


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
