"""Put the figures of `mode=robustness` into a sentence and a picture."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

import mtt
from mtt_plugins.tools.report.drawing import BLUE, MUTED, ORANGE, style
from mtt_plugins.tools.robustness.changes import Change

PICTURE = "robustness.png"
COLUMNS = 5
# Each change in a sentence and on an axis, and the factor that brings its amount to their unit.
WORDS = {
    "delay_s": ("commands {} ms late", "Delay of commands (ms)", 1000),
    "strength": ("muscles at {}% strength", "Strength (%)", 100),
    "imbalance": ("an imbalance of {}% of the range", "Imbalance (% of range)", 100),
    "start_deg": ("a start {}° off", "Start posture (°)", 1),
    "mount_x_m": ("a mount {} cm across", "Mount, across (cm)", 100),
    "mount_y_m": ("a mount {} cm along", "Mount, along (cm)", 100),
    "mount_z_m": ("a mount {} cm up", "Mount, up (cm)", 100),
    "mount_turn_deg": ("a mount turned by {}°", "Mount, turned (°)", 1),
    "ball_noise_m": ("{} mm of noise on the ball", "Noise on the ball (mm)", 1000),
    "ball_delay_s": ("a ball seen {} ms late", "Delay of the ball (ms)", 1000),
}


class Row(NamedTuple):
    """One of robustness.csv."""

    change: str
    amount: float
    episodes: int
    hit_rate: float
    return_rate: float | None  # this and the next are None where no flight is simulated
    landing_error_m: float | None

    @property
    def rate(self) -> float:
        return self.hit_rate if self.return_rate is None else self.return_rate

    @property
    def size(self) -> float:
        return abs(self.amount - vars(Change())[self.change])

    @property
    def words(self) -> str:
        text, _, factor = WORDS[self.change]
        return text.format(f"{self.amount * factor:g}")


def sentence(usual: Row, rows: Sequence[Row], tolerance: float) -> str:
    """Say what the policy tolerates, and what breaks it first: the mildest of its kind, and of those the worst."""
    verb = "hits" if usual.return_rate is None else "returns"
    opening = f"The policy {verb} {usual.rate:.0%} (simulated)"
    if usual.rate <= tolerance:
        return f"{opening}, which is too little to tell what it tolerates. Train it for longer."
    tolerated, broken = [], []
    for change in dict.fromkeys(row.change for row in rows):
        own = [row for row in rows if row.change == change]
        failing = [row for row in own if row.rate < usual.rate - tolerance]
        limit = min((row.size for row in failing), default=math.inf)
        if passed := [row for row in own if row.size < limit]:
            tolerated.append(max(passed, key=lambda row: (row.size, row.amount)).words)
        broken += [(round(row.size / max(each.size for each in own), 6), row.rate, row) for row in failing]
    within = f"stays within {tolerance * 100:g} points of that with "
    opening += f", and {within}{', '.join(tolerated)}" if tolerated else ""
    if not broken:
        return f"{opening}. Nothing that was tried breaks it."
    first = min(broken)[2]
    return f"{opening}. What breaks it first is {first.words}: it then {verb} {first.rate:.0%}."


def draw(folder: Path, title: str, usual: Row, rows: Sequence[Row], tolerance: float) -> None:
    changes = list(dict.fromkeys(row.change for row in rows))
    columns, lines = min(len(changes), COLUMNS), math.ceil(len(changes) / COLUMNS)
    with style():
        figure = Figure((max(2.5 * columns, 7.5), 2.2 * lines + 0.8), layout="constrained")
        grid = figure.subplots(lines, columns, sharey=True, squeeze=False)
        for axes, change in zip(grid.flat, changes, strict=False):
            _, label, factor = WORDS[change]
            own = [usual._replace(amount=vars(Change())[change]), *(row for row in rows if row.change == change)]
            own.sort(key=lambda row: row.amount)
            amounts = [factor * row.amount for row in own]
            axes.axhline(100 * (usual.rate - tolerance), color=MUTED, linestyle=":", label="Least that is tolerated")
            axes.plot(amounts, [100 * row.hit_rate for row in own], "--", color=ORANGE, label="Hit")
            if usual.return_rate is not None:
                axes.plot(amounts, [100 * row.rate for row in own], "o-", color=BLUE, markersize=4, label="Returned")
            axes.set(xlabel=label, ylim=(0, 104))
        for axes in grid.flat[len(changes) :]:
            axes.set_visible(False)
        for axes in grid[:, 0]:
            axes.set_ylabel("Share of strokes (%)")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.suptitle(title)
        with mtt.atomic_write(folder / PICTURE) as file:
            figure.savefig(file, format="png", dpi=110)
