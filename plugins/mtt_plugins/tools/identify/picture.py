"""Draw logged joint angles beside the simulator's open-loop predictions."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mtt
from mtt import STEP_S
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.prediction import Replay, Simulator, evenly

FILE_NAME = "arm_fit.png"
MOST_COLUMNS, MOST_JOINTS = 4, 12


def draw_predictions(
    folder: Path, pieces: Sequence[ArmLog], context: mtt.Context, unfitted: Simulator, fitted: Simulator
) -> None:
    """Draw a few of `pieces`, evenly spaced and so not chosen for their looks."""
    shown = evenly(pieces, MOST_COLUMNS)
    replay = Replay(shown, context)
    curves = (
        (replay.logged, {"label": "arm", "color": "#222222", "linewidth": 2.2}),
        (replay.predict(unfitted), {"label": "simulator, unfitted", "color": "#d9822b", "linestyle": ":"}),
        (replay.predict(fitted), {"label": "simulator, fitted", "color": "#1f8fd6"}),
    )
    joints = min(shown[0].shape[0], MOST_JOINTS)
    figure = Figure(figsize=(max(3.0 * len(shown), 7.0), 1.7 * joints + 1.2), layout="constrained")
    grid = figure.subplots(joints, len(shown), sharex="col", sharey="row", squeeze=False)
    for (joint, column), axes in np.ndenumerate(grid):
        times = STEP_S * np.arange(len(shown[column]))
        for motion, style in curves:
            axes.plot(times, np.degrees(motion.angles[: len(times), column, joint]), **style)
        axes.set(xlabel="time, s", ylabel=f"joint {joint + 1}, °")
        axes.spines[["top", "right"]].set_visible(False)
        axes.label_outer()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("Open-loop prediction of motion that the simulator was not fitted to")
    with mtt.atomic_write(folder / FILE_NAME) as file:
        figure.savefig(file, format="png", dpi=100)
