"""The paper's figures, drawn from one run. A figure for which the run has no data is left out."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle

import mtt
from mtt import Floats
from mtt_plugins.tools.report.drawing import (
    BLUE,
    GREEN,
    INK,
    MUTED,
    ORANGE,
    PALETTE,
    Picture,
    label_steps,
    legend_above,
    named,
    new_axes,
    picture,
    thinned,
)
from mtt_plugins.tools.report.record import Episodes, Record
from mtt_plugins.tools.results import HIT_RATE, RETURN_RATE, Result, described, further
from mtt_plugins.tools.stage.strokes import Stroke

MAX_POINTS = 2000  # of landings drawn; the statistics use all
MAX_PATHS = 150
MAX_MOTION_STEPS = 500  # a whole rally would be a blur
MAX_FURTHER = 6  # pictures of a task's own figures, and of its own columns
MAX_LINES, MAX_PRESSURE_ROWS = len(PALETTE), 8
PAIR_HEIGHT_IN = 3.7
TABLE_COLOUR = "#e3ecf7"
AROUND_TABLE_M = 0.35


def learning(record: Record) -> Iterator[Picture]:
    steps, mean, spread = thinned(record.curve("train/reward", "train/reward_std"))
    if not len(steps):
        return
    axes = new_axes()
    axes.fill_between(steps, mean - spread, mean + spread, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(steps, mean, color=BLUE, marker="." if len(steps) < 10 else "", label="training")
    _evaluations(axes, record, "reward", 1.0, color=INK, markersize=5, label="evaluation")
    axes.set_ylabel("Reward of an episode")
    label_steps(axes)
    legend_above(axes)
    caption = f"Mean and standard deviation over the episodes of each {record.training_point}."
    yield picture(axes, "learning_curve", "Learning curve", caption, record.arm)

    axes = new_axes()
    # The diamonds differ in size, so that both show when the rates are equal.
    for result, colour, label, size in ((HIT_RATE, BLUE, "hit", 8), (RETURN_RATE, GREEN, "returned", 5)):
        steps, rate = thinned(record.curve(f"train/{result.key}"))
        if len(steps):
            axes.plot(
                steps, 100 * rate, color=colour, marker="." if len(steps) < 10 else "", label=label, clip_on=False
            )
            _evaluations(axes, record, result.key, 100.0, color=colour, markersize=size)
    axes.set(ylabel="Share of strokes (%)", ylim=(0, 100))
    label_steps(axes)
    legend_above(axes)
    caption = f"Lines show the strokes of each {record.training_point}. Diamonds are evaluations, without noise."
    yield picture(axes, "rates", "Hit and return rates", caption, record.arm)

    for result in further([record.results])[:MAX_FURTHER]:
        steps, values = thinned(record.curve(f"train/{result.key}"))
        if len(steps):
            axes = new_axes(top=0.15)
            axes.plot(steps, result.scale * values, color=BLUE, marker="." if len(steps) < 10 else "")
            _evaluations(axes, record, result.key, result.scale, color=INK, markersize=5)
            axes.set_ylabel(result.axis_label)
            label_steps(axes)
            caption = "The line is training, and diamonds are evaluations."
            yield picture(axes, named("training", result.key), result.label, caption, record.arm)


def evaluation(record: Record) -> Iterator[Picture]:
    if (episodes := record.episodes) is None:
        return
    if np.isfinite(episodes.landing).any():
        yield _landings(episodes, record)
    speed = Result("ball_speed_mps", "Top speed after the hit", "m/s", 2)
    yield from _histogram(episodes.ball_speed, speed, "ball_speed", "Ball speed", record.arm)
    for result in map(described, list(episodes.own)[:MAX_FURTHER]):
        yield from _histogram(episodes.own[result.key], result, named("spread", result.key), result.label, record.arm)


def motion(stroke: Stroke, number: int, source: str) -> Iterator[Picture]:
    arm, steps = stroke.arms[0], min(stroke.played, MAX_MOTION_STEPS)
    angles, pressures, desired = (values[:steps] for values in (arm.angles, arm.pressures, arm.desired))
    time = mtt.STEP_S * np.arange(1, steps + 1)
    contact = stroke.contact if stroke.contact is not None and stroke.contact < steps else None
    hit = "" if contact is None else " The dashed line marks the hit."

    rows = math.ceil(min(angles.shape[1], MAX_LINES) / 4)
    joints = new_axes(height=PAIR_HEIGHT_IN, top=0.17 + 0.18 * rows)
    for joint, values in enumerate(angles.T):
        kind, shown = ("slide", 100 * values) if joint in stroke.slides else ("joint", np.degrees(values))
        label = f"{kind} {joint + 1}" if joint < MAX_LINES else None
        joints.plot(time, shown, color=PALETTE[joint % MAX_LINES], label=label)
    joints.set_ylabel("Angle (°)" + " or slide (cm)" * bool(stroke.slides))
    legend_above(joints)

    if arm.paired and angles.shape[1] <= MAX_PRESSURE_ROWS:
        muscles = list(np.atleast_1d(new_axes(angles.shape[1], height=max(PAIR_HEIGHT_IN, 0.75 * angles.shape[1]))))
        for joint, axes in enumerate(muscles):
            for muscle, colour, label in ((2 * joint, BLUE, "agonist"), (2 * joint + 1, ORANGE, "antagonist")):
                axes.plot(time, desired[:, muscle], color=colour, linewidth=0.8, alpha=0.45)
                axes.plot(time, pressures[:, muscle], color=colour, label=label)
            axes.set(ylabel=f"Joint {joint + 1}", ylim=(-0.08, 1.08), yticks=(0, 1))
        legend_above(muscles[0])
        key = "Thin lines are the desired pressures."
    else:
        muscles = [new_axes(height=PAIR_HEIGHT_IN, top=0.15)]
        extent = (0.0, time[-1], pressures.shape[1] + 0.5, 0.5)
        muscles[0].imshow(pressures.T, "Blues", vmin=0, vmax=1, extent=extent, aspect="auto", interpolation="nearest")
        muscles[0].set_ylabel("Muscle")
        muscles[0].locator_params("y", integer=True)
        muscles[0].grid(False)
        key = "White is empty, and dark blue is full."

    for axes in (joints, *muscles):
        if contact is not None:
            axes.axvline(time[contact], color=INK, linestyle="--", linewidth=1)
    for axes in (joints, muscles[-1]):
        axes.set_xlabel("Time (s)")
    caption = f"Stroke {number}, on throw {stroke.throw}: {stroke.outcome}.{hit}"
    yield picture(
        joints,
        "joint_angles",
        "Joint angles",
        f"Point {number}: {stroke.outcome}." if stroke.whole_flight else caption,
        source,
    )
    caption = f"The same steps; 0 and 1 are each muscle's lowest and highest pressure. {key}"
    yield picture(muscles[0], "pressures", "Muscle pressures", caption, source)


def throws(paths: Sequence[Floats], scene: mtt.Scene, which: str) -> Iterator[Picture]:
    """Draw the spread of balls' (T, 3) paths. `which` says what they are, such as "40 recorded throws"."""
    if not paths:
        return
    if len(paths) > MAX_PATHS:
        paths = [paths[index] for index in np.linspace(0, len(paths) - 1, MAX_PATHS).astype(int)]
        which = f"{MAX_PATHS} of the {which}"
    length, width = scene.table_length / 2, scene.table_width / 2
    for name, axis, label in (("side", 2, "Height, z (m)"), ("above", 0, "Across the table, x (m)")):
        axes = new_axes(top=0.15)
        alpha = float(np.clip(8 / len(paths), 0.15, 0.8))
        axes.add_collection(LineCollection([path[:, [1, axis]] for path in paths], colors=BLUE, lw=0.7, alpha=alpha))
        axes.plot(scene.shoulder[1], scene.shoulder[axis], "s", color=INK)
        axes.set(xlabel="Along the table, y (m)", ylabel=label, xlim=(scene.shoulder[1] - scene.reach, length + 0.5))
        if name == "side":
            axes.plot([-length, length, 0, 0], [0, 0, 0, scene.net_height], color=MUTED)
            axes.set_ylim(bottom=-0.15)
        else:
            _table(axes, scene)
            axes.set_ylim(1.3 * width, -1.3 * width)
        caption = f"{which.capitalize()}, flying from right to left. The square is the arm's shoulder."
        title = "From the side" if name == "side" else "From above"
        yield picture(axes, f"throws_{name}", title, caption)


def _histogram(values: Floats, result: Result, name: str, title: str, source: str) -> Iterator[Picture]:
    if not len(values := values[np.isfinite(values)]):
        return
    axes = new_axes(height=PAIR_HEIGHT_IN)
    bins: Any = int(np.clip(np.sqrt(len(values)), 5, 30))
    if result.scale == 1 and (values == values.round()).all():  # counts get bins of whole numbers
        width = math.ceil((np.ptp(values) + 1) / 30)
        bins = values.min() - 0.5 + width * np.arange(np.ptp(values) // width + 2)
    axes.stairs(*np.histogram(result.scale * values, bins), fill=True, color=BLUE, alpha=0.8)
    label = f"mean {result.text(values.mean())}"
    axes.axvline(result.scale * values.mean(), color=INK, linestyle="--", linewidth=1, label=label)
    axes.set(xlabel=result.axis_label, ylabel="Episodes")
    axes.locator_params("y", integer=True)
    legend_above(axes)
    caption = f"{len(values):,} values, from {result.number(values.min())} to {result.text(values.max())}."
    yield picture(axes, name, title, caption, source)


def _evaluations(axes: Axes, record: Record, key: str, scale: float, **marker: Any) -> None:
    points = dict(record.curve(f"eval/{key}").T)
    if record.results.get(key) is not None and "steps" in record.summary:
        points[record.summary["steps"]] = record.results[key]
    if points:
        values = scale * np.array(list(points.values()))
        axes.plot(list(points), values, "D", markeredgecolor="white", clip_on=False, **marker)


def _table(axes: Axes, scene: mtt.Scene) -> None:
    """Draw the table from above, with y to the right and x downwards as in the player."""
    corner = (-scene.table_length / 2, -scene.table_width / 2)
    axes.add_patch(Rectangle(corner, scene.table_length, scene.table_width, fc=TABLE_COLOUR, ec=MUTED, zorder=0.6))
    axes.plot([0, 0], [-scene.net_width / 2, scene.net_width / 2], color=MUTED, zorder=0.7)
    axes.text(-0.03, 0.04 - scene.table_width / 2, "net", ha="right", va="top", fontsize=8, color=MUTED, clip_on=True)


def _landings(episodes: Episodes, record: Record) -> Picture:
    scene = record.context.scene
    landed = np.isfinite(episodes.landing).all(axis=1)
    # Reversed to (y, x), as drawn.
    points, targets = episodes.landing[landed, ::-1], episodes.target[landed, ::-1]
    returned, shown = episodes.returned[landed], np.arange(len(points)) < MAX_POINTS
    axes = new_axes(height=PAIR_HEIGHT_IN)
    _table(axes, scene)
    for chosen, colour, label in ((returned, BLUE, "returned"), (~returned, ORANGE, "not returned")):
        if chosen.any():
            axes.plot(*points[chosen & shown].T, "o", color=colour, markersize=3.5, mew=0, alpha=0.6, label=label)

    # The opponent's half and its surroundings, widened where more than a few balls fell short or flew long.
    length, width = scene.table_length / 2, scene.table_width / 2
    near, far = np.quantile(points[:, 0], (0.05, 0.95))
    left, right = min(near, 0.0) - AROUND_TABLE_M, max(far, length) + AROUND_TABLE_M
    half_height = max(0.39 * (right - left), max(float(np.quantile(abs(points[:, 1]), 0.95)), width) + 0.1)
    left, right = (left + right) / 2 + np.array([-1, 1]) * half_height / 0.78  # to fill the figure at equal scales
    inside = points[(left <= points[:, 0]) & (points[:, 0] <= right) & (abs(points[:, 1]) <= half_height)]

    caption = "Where each struck ball first came down to table height, or met the net."
    if np.ptp(targets, axis=0).any():
        pairs = np.stack([targets, points], axis=1)[:MAX_PATHS]
        axes.add_collection(LineCollection(list(pairs), colors=MUTED, linewidths=0.5, alpha=0.6))
        axes.plot(*pairs[:, 0].T, "+", color=INK, markersize=4, mew=0.7, label="target")
        caption += f" Lines join the first {len(pairs)} to their own targets."
    else:
        axes.plot(*targets[0], "+", color=INK, markersize=11, mew=1.6, label="target", zorder=4)
        if len(inside) > 2:  # a few balls that flew far off would otherwise give the ellipse its shape
            variances, directions = np.linalg.eigh(np.cov(inside.T))
            turn = np.linspace(0, 2 * np.pi, 100)
            radii = 2 * np.sqrt(np.maximum(variances, 0.0))
            ellipse = inside.mean(axis=0) + (np.column_stack([np.cos(turn), np.sin(turn)]) * radii) @ directions.T
            axes.plot(*ellipse.T, color=INK, linewidth=0.9, label="2σ")
            caption += " The ellipse is a Gaussian fitted to those in the picture, at two standard deviations."

    axes.set(xlim=(left, right), ylim=(half_height, -half_height), aspect="equal")
    axes.locator_params(nbins=6, steps=(1, 2, 5))
    axes.set(xlabel="Along the table, y (m)", ylabel="Across the table, x (m)")
    axes.grid(False)
    legend_above(axes)
    if outside := len(points) - len(inside):
        caption += f" Outside the picture: {outside:,} of {len(points):,}."
    if not shown.all():
        caption += f" The first {MAX_POINTS:,} are drawn."
    return picture(axes, "landing_points", "Landing points", caption, record.arm)
