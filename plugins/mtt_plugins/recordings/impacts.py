"""Read tables of racket impacts: the `impacts.csv` of a run with live balls, or Sony AI's, in the racket's frame."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.text import Table, parse_table, read_lines

FILE_NAME = "impacts.csv"
FORMAT = 1
MOST_IMPACTS = 100_000
_UNITS = {"mps": ("m/s", "mps"), "rad_s": ("rad/s", "rad_s"), "": ("1",)}
_LARGEST = {"mps": 60.0, "rad_s": 3000.0, "": 1.001}
_LAYOUT = (
    "A table of impacts needs in_vx_mps, out_vx_mps, racket_vx_mps and normal_x, each for y and z too, "
    "and may have in_wx_rad_s."
)


class Impacts(NamedTuple):
    before: mtt.Impact  # each normal points to the side that the ball comes from
    leaving: Floats  # (M, 3) m/s
    simulated: bool  # some come from a simulated arm

    def rows(self, chosen: mtt.Indices) -> "Impacts":
        before = self.before
        vectors = (before.ball_velocity, before.ball_spin, before.racket_velocity, before.normal)
        return Impacts(mtt.Impact(*(values[chosen] for values in vectors)), self.leaving[chosen], self.simulated)


def read_impacts(paths: Sequence[Path]) -> Impacts:
    """Return the distinct impacts in these files, and in the `impacts.csv` of these runs' folders."""
    parts, simulated = [], False
    for path in paths:
        table = _table(path)
        parts.append(_vectors(table))
        limits.check(sum(map(len, parts)), MOST_IMPACTS, "impacts", "mode.impacts")
        simulated |= _greatest(table, "simulated") > 0
    rows = np.concatenate(parts)
    distinct = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
    if len(distinct) < len(rows):
        mtt.log.warning(f"Left out {len(rows) - len(distinct)} impacts that are copies of others.")
    velocity, spin, racket, normal, leaving = np.split(distinct, 5, axis=1)
    normal = normal * np.where(np.vecdot(velocity - racket, normal) > 0.0, -1.0, 1.0)[:, None]
    return Impacts(mtt.Impact(velocity, spin, racket, normal), leaving, simulated)


def _table(path: Path) -> Table:
    if path.is_dir():
        if not (path / FILE_NAME).exists():
            raise mtt.DataError(
                f"{path} holds no {FILE_NAME}. Give the folder of a run with ball_source=real that hit some balls."
            )
        path = path / FILE_NAME
    lines = read_lines(path)
    # A run that was killed may have torn its last line.
    if lines[0].startswith("format,") and lines[-1] and lines[-1].count(",") < lines[0].count(","):
        mtt.log.warning(f"Left out line {len(lines)} of {path}, which is cut short.")
        lines.pop()
    table = parse_table(lines, path)
    if table is None:
        raise mtt.DataError(f"{path} holds no table of numbers. {_LAYOUT}")
    limits.check(len(table.line_numbers), MOST_IMPACTS, "impacts", path)
    if (version := _greatest(table, "format")) > FORMAT:
        raise mtt.DataError(f"{path} has format {version:g}, but this mtt reads up to {FORMAT}. Upgrade mtt.")
    return table


def _greatest(table: Table, name: str) -> float:
    column = table.find(name)
    return 0.0 if column is None else float(np.nan_to_num(table.numbers([column])).max())


def _vectors(table: Table) -> Floats:
    """Return (M, 15): the ball's velocity and spin, the racket's velocity and unit normal, and the ball's new one."""
    if table.find("before_vel_x") is not None:
        velocity, leaving = _vector(table, "before_vel_", "mps"), _vector(table, "after_vel_", "mps")
        still, normal = np.zeros(velocity.shape), np.tile([1.0, 0.0, 0.0], (len(velocity), 1))
        return np.hstack([velocity, _vector(table, "before_spin_", "rad_s"), still, normal, leaving])
    velocity, racket, leaving = (_vector(table, stem, "mps") for stem in ("in_v", "racket_v", "out_v"))
    normal = _vector(table, "normal_", "")
    lengths = np.linalg.norm(normal, axis=1, keepdims=True)
    for row in np.flatnonzero(np.abs(lengths - 1.0) > 0.1)[:1]:
        raise mtt.DataError(
            f"{table.path}, line {table.line_numbers[row]}: the normal has length {lengths[row, 0]:.2f}, not 1. "
            "Correct or remove that line."
        )
    return np.hstack([velocity, _vector(table, "in_w", "rad_s"), racket, normal / lengths, leaving])


def _vector(table: Table, stem: str, unit: str) -> Floats:
    """Return the (M, 3) values of the columns STEMx_UNIT and so on. A spin that is not given counts as none."""
    is_spin, columns = unit == "rad_s", []
    if is_spin and not any(name.startswith(stem) for name in table.names):
        mtt.log.warning(f"{table.path} gives no spin of the arriving ball, so it counts as none.")
        return np.zeros((len(table.line_numbers), 3))
    for axis in "xyz":
        name = f"{stem}{axis}_{unit}".rstrip("_")
        column = table.find(name, f"{stem}{axis}")
        if column is None:
            raise mtt.DataError(f"{table.path} has no column {name}: {table.describe_header()}. {_LAYOUT}")
        if table.units[column] not in ("", "-", *_UNITS[unit]):
            raise mtt.DataError(f"{table.path} gives {stem}{axis} in {table.units[column]}. Use m/s and rad/s.")
        columns.append(column)
    values = table.numbers(columns)
    if is_spin:
        values[np.isnan(values)] = 0.0
    for row, place in np.argwhere(~(np.abs(values) <= _LARGEST[unit]))[:1]:
        fault = "has no value" if np.isnan(values[row, place]) else f"is {values[row, place]:g}, too large to be true"
        raise mtt.DataError(
            f"{table.path}, line {table.line_numbers[row]}: {table.names[columns[place]]} {fault}. "
            "Correct or remove that line, or check the column's unit."
        )
    return values
