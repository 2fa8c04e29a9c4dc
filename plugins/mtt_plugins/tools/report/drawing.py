"""The size and style that all figures share. Each is as wide as a phone's screen, so that its text stays legible."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from matplotlib.transforms import offset_copy
from PIL import Image

from mtt import Floats

WIDTH_IN, HEIGHT_IN, DPI = 4.6, 3.0, 180
SOURCE_IN = 0.13  # a strip at the bottom says what was measured; report.css crops it, as the page says so itself
MAX_CURVE_POINTS = 200
INK, MUTED = "#1c2430", "#5b6675"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and three more.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#222222", "#7b4fc9", "#8c613c", "#999999")
BLUE, ORANGE, GREEN = PALETTE[:3]

_STYLE = {
    "font.size": 9.5,
    "text.color": INK,
    "text.parse_math": False,  # a dollar sign in a user's setting is no formula
    "axes.edgecolor": "#aab2be",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,  # spares the search for a place for a title that no figure has
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebf0",
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.handlelength": 1.3,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.1,
    "legend.borderpad": 0.0,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


@dataclass(frozen=True)
class Picture:
    name: str  # of its file in figures/, and in W&B
    title: str
    caption: str
    png: bytes
    figure: Figure  # for other formats


@contextmanager
def style() -> Iterator[None]:
    """Draw in the report's style, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_axes(rows: int = 1, height: float = HEIGHT_IN, left: float = 0.78, top: float = 0.35) -> Any:
    """Return one axes, or a column of them, on a new figure. Sizes are in inches."""
    # Margins and labels have fixed places: fitting them to the text would double a report's time.
    height += SOURCE_IN
    margins = {"left": left / WIDTH_IN, "right": 0.97, "bottom": (0.5 + SOURCE_IN) / height, "top": 1 - top / height}
    figure = Figure((WIDTH_IN, height), DPI)
    column = figure.subplots(rows, sharex=True, gridspec_kw={**margins, "hspace": 0.25})
    for axes in figure.axes:
        axes.xaxis.set_label_coords(0.5, 0.0, offset_copy(axes.transAxes, figure, y=-0.29))
        axes.yaxis.set_label_coords(0.0, 0.5, offset_copy(axes.transAxes, figure, x=-0.56))
    return column


def legend_above(axes: Axes, columns: int = 4) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0.0, 1.03), ncols=columns, borderaxespad=0.0)


def label_steps(axes: Axes) -> None:
    axes.set_xlabel("Training steps")
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=6)
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def thinned(curve: Floats) -> Floats:
    """Average neighbouring columns of a (K, U) curve until a figure can show them all."""
    count = curve.shape[1]
    if count <= MAX_CURVE_POINTS:
        return curve
    # Parts of equal size, or the stretch with the smaller ones would look noisier than the rest.
    parts = np.array_split(curve, count // math.ceil(count / MAX_CURVE_POINTS), axis=1)
    return np.stack([part.mean(axis=1) for part in parts], axis=1)


def named(kind: str, key: str) -> str:
    """Return a picture's name. A task may put anything into a key, and a file's name cannot hold it all."""
    return f"{kind}_{re.sub(r'[^A-Za-z0-9_.-]', '_', key)[:100]}"


def picture(axes: Axes, name: str, title: str, caption: str, source: str = "") -> Picture:
    """Finish the figure of `axes`. `source` is printed on it, so that it is not lost when the picture travels."""
    figure: Any = axes.figure
    figure.text(0.99, 0.0, source, ha="right", va="bottom", fontsize=7, color=MUTED)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    png = io.BytesIO()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(png, "PNG", compress_level=3)
    return Picture(name, title, caption, png.getvalue(), figure)
