"""Read back what a run wrote into its folder."""

import csv
import functools
import io
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Flags, Floats
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.tools.results import COMMON, described, further
from mtt_plugins.tools.stage.strokes import Stroke, stroke_of

MAX_BYTES = 2**29  # of one file; a million evaluation strokes take a tenth of it
SUMMARY_FORMAT = STROKES_FORMAT = 1
_COMMON_COLUMNS = (
    "throw",
    "hit",
    "returned",
    "land_x_m",
    "land_y_m",
    "ball_speed_mps",
    "reward",
    "target_x_m",
    "target_y_m",
)


@dataclass(frozen=True)
class Episodes:
    """The M strokes of `episodes.csv`. Empty cells are NaN."""

    throws: list[str]
    hit: Flags  # (M,)
    returned: Flags  # (M,)
    landing: Floats  # (M, 2) m
    target: Floats  # (M, 2) m
    ball_speed: Floats  # (M,) m/s
    own: dict[str, Floats]  # (M,) each: the task's own columns of numbers


class Record:
    """A run's folder, finished or not. Its larger files are read when first needed.

    `context` gives the scene and the ball. With `run=`, it also has the keys that were added since the run was saved.
    """

    def __init__(self, folder: Path, context: mtt.Context | None = None) -> None:
        self.folder = folder
        self.config = mtt.read_config(folder)
        self.context = context or mtt.Context(self.config)
        self.summary: dict[str, Any] = {}
        self.results: dict[str, float | None] = {}  # the figures of the summary's "eval"; empty if the run has none
        self.by: dict[str, dict[str, dict[str, float | None]]] = {}  # "eval.by": figures by what, and by which class
        if (path := folder / "summary.json").exists():
            with reading(path) as text:
                self.summary = json.loads(text)
                mtt.check_format(self.summary, SUMMARY_FORMAT, path)
                if "eval" in self.summary:
                    found = self.summary["eval"]
                    keys = ("episodes", *(result.key for result in (*COMMON, *further([found]))))
                    self.results = {key: _finite(found.get(key)) for key in keys}
                    for what, classes in (found.get("by") or {}).items():
                        self.by[what] = {name: _numbers(figures) for name, figures in classes.items()}

    @property
    def written(self) -> str:
        """Say when the run ended, or else began. A run's files hold no date, so that one seed gives the same files."""
        path = self.folder / ("summary.json" if self.summary else "config.yaml")
        moment = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
        return f"{moment.day} {moment:%B %Y, %H:%M %Z}"

    @property
    def arm(self) -> str:
        """Say what the rates were measured on."""
        robot = self.config["robot"]["name"]
        # A run that stopped has no summary to tell, and only the built-in simulators are known by name.
        simulated = self.summary.get(
            "simulated", True if robot in ("sim", "twin", "learned", "mujoco", "mjcf") else None
        )
        return f"robot={robot}, maybe simulated" if simulated is None else "simulated arm" if simulated else "real arm"

    @property
    def command(self) -> list[str]:
        """The overrides that were typed; none for a run of an earlier release."""
        return list((self.config.get("run_record") or {}).get("command", ()))

    @property
    def training_point(self) -> str:
        """Say what one line of the "train/" metrics stands for."""
        if self.config["mode"]["name"] == "new_arm":
            return "round on the arm"
        return "update, played with exploration noise"

    def curve(self, *keys: str) -> Floats:
        """Return (1 + len(keys), U): the steps and these metrics, for each update that logged them all."""
        names = ("steps", *keys)
        rows = [[line[name] for name in names] for line in self._metrics if all(name in line for name in names)]
        return np.array(sorted(rows), dtype=float).reshape(-1, len(names)).T

    @functools.cached_property
    def episodes(self) -> Episodes | None:
        if not (cells := self._cells):
            return None
        with blaming(self.folder / "episodes.csv"):

            def numbers(*names: str) -> Floats:
                return np.array([_column(cells[name]) for name in names]).T

            if not np.isin(numbers("hit"), (0, 1)).all():  # as in a spreadsheet's row of totals
                raise ValueError("a row's hit is neither 0 nor 1")
            hit, returned = numbers("hit", "returned").T == 1
            landing = numbers("land_x_m", "land_y_m")
            if "target_x_m" in cells:
                target = numbers("target_x_m", "target_y_m")
            else:
                target = np.broadcast_to(self._only_target(), landing.shape)
            names = [_unguarded(name) for name in cells["throw"]]
            own = {name: values for name, values in self._own_columns.items() if values.dtype.kind == "f"}
            return Episodes(names, hit, returned, landing, target, _column(cells["ball_speed_mps"]), own)

    @functools.cached_property
    def strokes(self) -> list[Stroke]:
        if not (path := self.folder / "strokes.json").exists():
            return []
        scene, physics = self.context.scene, ball_physics(self.context)
        with reading(path) as text:
            content = json.loads(text)
            mtt.check_format(content, STROKES_FORMAT, path)
            strokes = [stroke_of(trace, scene, physics) for trace in content["strokes"]]
        return [replace(one, outcome=one.outcome or self._own_words(row)) for row, one in enumerate(strokes)]

    @functools.cached_property
    def _cells(self) -> dict[str, tuple[str, ...]]:
        """The columns of `episodes.csv`."""
        if not (path := self.folder / "episodes.csv").exists():
            return {}
        with reading(path) as text:
            header, *rows = (row for row in csv.reader(io.StringIO(text, newline="")) if any(row))
            return dict(zip(header, zip(*rows, strict=True), strict=True))

    @functools.cached_property
    def _own_columns(self) -> mtt.Columns:
        """The task's own columns of numbers or words. Flags are left out: their share, in the results, says all."""
        columns: mtt.Columns = {}
        for name, cells in self._cells.items():
            if name not in _COMMON_COLUMNS and not set(cells) <= {"", "0", "1"}:
                try:
                    columns[name] = _column(cells)
                except ValueError:
                    columns[name] = np.array([_unguarded(cell) for cell in cells], dtype=object)
        return columns

    def _own_words(self, row: int) -> str:
        """Say how an episode went, where only its task knows."""
        values = {described(name): column[row] for name, column in self._own_columns.items() if row < len(column)}
        return ", ".join(
            value if isinstance(value, str) else f"{result.label.lower()} {result.text(value)}"
            for result, value in values.items()
            if value != "" and (isinstance(value, str) or np.isfinite(value))
        )

    @functools.cached_property
    def _metrics(self) -> list[dict[str, float]]:
        if not (path := self.folder / "metrics.jsonl").exists():
            return []
        with reading(path) as text:
            lines = [line for line in text.splitlines() if line.strip()]
            if lines and not lines[-1].rstrip().endswith("}"):
                lines.pop()  # still being written, or torn by a kill
            return [{key: value for key, value in json.loads(line).items() if _is_number(value)} for line in lines]

    def _only_target(self) -> Floats:
        """A task with one goal writes no column for it."""
        if self.strokes:
            return self.strokes[0].target
        return np.array(self.config["eval"]["target"] or self.config["task"].get("target") or [np.nan] * 2, dtype=float)


@contextmanager
def reading(path: Path) -> Iterator[str]:
    """Give a file's text, and blame the file for whatever goes wrong in making sense of it."""
    with blaming(path):
        if path.stat().st_size > MAX_BYTES:
            raise mtt.DataError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. Give another run.")
        yield path.read_bytes().decode("utf-8-sig")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except mtt.MttError:
        raise
    except OSError as error:
        raise mtt.DataError(f"{path} cannot be read: {error.strerror}. Check the file and its permissions.") from error
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, csv.Error) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        reason = "it is not UTF-8 text" if isinstance(error, UnicodeError) else reason
        raise mtt.DataError(
            f"{path} is damaged, or was saved anew by another program: {reason}. Restore the file that mtt wrote."
        ) from error


def _column(cells: tuple[str, ...]) -> Floats:
    return np.array([float(cell or "nan") for cell in cells])


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _numbers(figures: dict[str, Any]) -> dict[str, float | None]:
    return {key: _finite(value) for key, value in figures.items() if value is None or isinstance(value, int | float)}


def _finite(value: Any) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _unguarded(cell: str) -> str:
    """Drop the apostrophe with which `mtt.write_csv` keeps a spreadsheet from running a name."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip().startswith(("=", "+", "-", "@")) else cell
