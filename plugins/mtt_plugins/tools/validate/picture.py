"""Draw a validation: each joint's error over time, and a good, a typical and a poor stroke."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import mtt
from mtt import STEP_S
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.picture import MOST_JOINTS
from mtt_plugins.tools.validate.predicting import Prediction

FILE_NAME = "validation.png"
SHOWN = {0.1: "a good stroke", 0.5: "the median stroke", 0.9: "a poor stroke"}  # by the rank of their errors


def draw(folder: Path, robot: str, predictions: Sequence[Prediction], errors: dict[str, Any]) -> None:
    rows, joints = errors["steps"] + 1, min(len(errors["joints_deg"]), MOST_JOINTS)
    ranked = sorted(predictions, key=lambda each: float(np.square(each.angles - each.log.angles)[:rows].mean()))
    shown = [(title, ranked[int(rank * len(ranked))]) for rank, title in SHOWN.items()]
    shown = shown if len(ranked) > 2 else [("stroke", each) for each in ranked]
    figure = Figure(figsize=(3.1 * (1 + len(shown)) + 1, 1.8 * joints + 1.2), layout="constrained")
    grid = figure.subplots(joints, 1 + len(shown), sharex=True, squeeze=False)
    curves = np.array(errors["over_time"]["joints_deg"])
    for joint, (summary, *strokes) in enumerate(grid):
        summary.plot(errors["over_time"]["t_s"], curves[:, joint], color="#d9822b")
        summary.set(ylabel=f"joint {joint + 1}, °", ylim=(0, 1.05 * max(curves.max(), 1e-3)))
        for axes, (_, each) in zip(strokes, shown, strict=True):
            logged, ours = (np.degrees(angles[:rows, joint]) for angles in (each.log.angles, each.angles))
            axes.plot(STEP_S * np.arange(len(ours)), logged, color="#222222", linewidth=2.2, label="logged")
            axes.plot(STEP_S * np.arange(len(ours)), ours, color="#1f8fd6", label="simulated")
    titles = [f"RMS error of {len(ranked):,} strokes", *(f"{title}\n{_origin(each.log)}" for title, each in shown)]
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title, fontsize=10, parse_math=False)
        bottom.set_xlabel("time, s")
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle(
        f"robot={robot}, given only the desired pressures: {errors['angle_deg']:.1f}° off", parse_math=False
    )
    with mtt.atomic_write(folder / FILE_NAME) as file:
        figure.savefig(file, format="png", dpi=100)


def _origin(log: ArmLog) -> str:
    """One file may hold many strokes."""
    return log.name[-32:] if log.file_rows is None else f"{log.name[-20:]}, from row {log.file_rows[0]}"
