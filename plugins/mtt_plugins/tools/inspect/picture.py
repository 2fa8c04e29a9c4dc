"""The spread of a set of throws, drawn like the paper's figure of its launcher's variability."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Rectangle

import mtt
from mtt_plugins.recordings.throw import Throw

MOST_PATHS = 150
RECORDED, MODELLED, FAR, INK = "#0072b2", "#e69f00", "#999999", "#1c2430"


def draw_spread(figure: Figure, throws: Sequence[Throw], scene: mtt.Scene) -> None:
    """Fill `figure`, best about 12 by 7 inches, with positions over time and the paths from above and the side."""
    axes = figure.subplot_mosaic("xt;xt;yt;ys;zs;zs", width_ratios=(1, 1.5))
    shown = [throws[index] for index in np.unique(np.linspace(0, len(throws) - 1, MOST_PATHS).astype(int))]
    for column, name in enumerate("xyz"):
        _draw_over_time(axes[name], throws[:: max(len(throws) // 2000, 1)], column)
        axes[name].set_ylabel(f"{name}, m")
    axes["x"].set_title("Mean and two standard deviations", loc="left")
    axes["z"].set_xlabel("Time, s")

    top, side = axes["t"], axes["s"]
    length, width = scene.table_length, scene.table_width
    top.add_patch(Rectangle((-length / 2, -width / 2), length, width, facecolor="#eef3f0", edgecolor=INK, zorder=0))
    top.plot([0, 0], [-scene.net_width / 2, scene.net_width / 2], color=INK, linewidth=1)
    side.plot([-length / 2, length / 2, 0, 0], [0, 0, 0, scene.net_height], color=INK, linewidth=1.5)
    bounces = np.array([throw.bounce for throw in throws if throw.bounce is not None]).reshape(-1, 4)
    top.scatter(bounces[:, 1], bounces[:, 0], s=7 if len(bounces) < 500 else 1, color=INK, linewidths=0, zorder=3)
    for view, column, title in ((top, 0, "From above"), (side, 2, "From the side")):
        _draw_paths(view, shown, column)
        shoulder = scene.shoulder[1], scene.shoulder[column]
        view.add_patch(Circle(shoulder, scene.reach, fill=False, edgecolor=INK, linestyle="--", linewidth=1))
        view.plot(*shoulder, marker="+", color=INK)
        view.set_aspect("equal", adjustable="datalim")
        view.set_ylabel(f"{'xyz'[column]}, m")
        view.set_title(title, loc="left")
    top.invert_yaxis()  # with y to the right, x points down when seen from above
    side.set_xlabel("y, m")
    key = [
        Line2D([], [], color=RECORDED, label="tracked"),
        Line2D([], [], color=MODELLED, label="flight model"),
        Line2D([], [], color=FAR, label="out of reach"),
        Line2D([], [], color=INK, linestyle="", marker=".", label="first bounce"),
        Line2D([], [], color=INK, linestyle="--", linewidth=1, label="the arm's reach"),
    ]
    figure.legend(handles=key, loc="outside lower right", ncols=len(key), frameon=False)


def _draw_over_time(axes: Axes, throws: Sequence[Throw], column: int) -> None:
    rows = int(np.median([len(throw.states) for throw in throws]))  # as long as half of the throws last
    values = np.full((len(throws), rows), np.nan)
    for line, throw in zip(values, throws, strict=True):
        line[: len(throw.states)] = throw.states[:rows, column]
    times, mean, spread = np.arange(rows) * mtt.STEP_S, np.nanmean(values, axis=0), 2 * np.nanstd(values, axis=0)
    axes.fill_between(times, mean - spread, mean + spread, color=RECORDED, alpha=0.25, linewidth=0)
    axes.plot(times, mean, color=RECORDED)
    axes.set_xlim(0, times[-1])


def _draw_paths(axes: Axes, throws: Sequence[Throw], column: int) -> None:
    lines, colours = [], []
    for throw in throws:
        path, last = throw.states[:, [1, column]], round(throw.duration_s / mtt.STEP_S)
        lines += [path[: last + 1], path[last:]]
        colours += [RECORDED, MODELLED] if throw.reachable else [FAR, FAR]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.7, alpha=0.5))
    axes.autoscale_view()
