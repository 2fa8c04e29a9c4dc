"""A lab's own table, of any number of joints and muscles and at any rate, whose columns `mode.columns` names."""

import difflib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt import STEP_S, Floats, Indices
from mtt_plugins.recordings.arm_log import MAX_ROWS, ArmLog
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.text import Table, name_and_unit, read_table

SLOWEST_S = 0.5  # between rows; beyond it, the times are in another unit
LONGEST_GAP_S, LONGEST_GAP_ROWS = 0.1, 5  # a gap that exceeds both begins a new log
COLUMNS_SHOWN = 60

Name = str | int
Names = Annotated[list[Name], Field(min_length=1, max_length=1024)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True, kw_only=True)
class Columns:
    time_s: Name | None = None
    time_ms: Name | None = None
    angles_deg: Names | None = None
    angles_rad: Names | None = None
    desired: Names
    pressures: Names | None = None
    pressure_range: tuple[float, float]

    def __post_init__(self) -> None:
        for one, other in (("time_s", "time_ms"), ("angles_deg", "angles_rad")):
            if (getattr(self, one) is None) == (getattr(self, other) is None):
                raise ValueError(f"it needs either {one} or {other}")
        if self.pressures is not None and len(self.pressures) != len(self.desired):
            raise ValueError("pressures must name a column for each of desired, or be left out")
        if self.pressure_range[0] >= self.pressure_range[1]:
            raise ValueError("pressure_range must be [LOW,HIGH], with LOW below HIGH")


def how_to_name_columns(table: Table) -> str:
    """Return a remedy for a table in none of mtt's layouts: its columns, and the line to type."""
    names = _typable_names(table)
    time = next((name for name in names if "time" in name or name in ("t", "t_s")), "NAME")
    return (
        f"{_listed(table)} Say what they hold by adding this to the command, with the quotes:\n"
        f"  'mode.columns={{time_s:{time},angles_deg:[NAMES],desired:[NAMES],pressures:[NAMES],"
        "pressure_range:[LOW,HIGH]}'\n"
        "angles_rad may stand for angles_deg, and pressures may be left out if none was measured."
    )


def read_own_table(path: Path, columns: Columns) -> list[ArmLog]:
    """Return the logs in a table, resampled to control steps. Without measured pressures, those are the desired."""
    table, angle_names = read_table(path), columns.angles_deg or columns.angles_rad or []
    time_name = columns.time_s if columns.time_ms is None else columns.time_ms
    names = [str(name) for name in (time_name, *angle_names, *columns.desired, *(columns.pressures or ()))]
    places, joints, muscles = [_find(table, name) for name in names], len(angle_names), len(columns.desired)
    for index, place in enumerate(places[: 1 + joints + muscles]):
        if place in places[:index]:
            raise mtt.ConfigError(f"mode.columns names the column {names[index]} twice. Name each once.")
    raw = table.numbers(places)
    rows = np.flatnonzero(np.isfinite(raw).all(axis=1))
    if len(rows) < len(raw):
        emptiest = names[np.isfinite(raw).sum(axis=0).argmin()]
        if len(rows) < 2:
            raise mtt.DataError(f"{path} has no two rows with all values; most lack {emptiest}. Check mode.columns.")
        mtt.log.warning(f"Left out {len(raw) - len(rows)} rows of {path} that lack a value, most often {emptiest}.")

    (low, high), (times, angles, air) = columns.pressure_range, np.split(raw[rows], [1, 1 + joints], axis=1)
    times, shares = times[:, 0] * (1.0 if columns.time_ms is None else 1e-3), (air - low) / (high - low)
    _check_angles(path, angles, columns.angles_deg is not None)
    slack = np.where(np.arange(air.shape[1]) < muscles, 0.05, 1.0)  # measured pressures overshoot their range
    for row, place in np.argwhere((shares < -slack) | (shares > 1.0 + slack))[:1]:
        raise mtt.DataError(
            f"{path}, line {table.line_numbers[rows[row]]}: {names[1 + joints + place]} is {air[row, place]:g}, "
            f"outside pressure_range:[{low:g},{high:g}]. Give the range in that column's unit, or correct the line."
        )
    if 0.0 < np.ptp(shares[:, :muscles]) < 0.02:
        mtt.log.warning(f"The commands in {path} span under 2% of pressure_range. Check that it is in their unit.")
    angles = angles if columns.angles_deg is None else np.radians(angles)
    parts = _unbroken(path, times)
    limits.check(int(sum(np.ptp(times[part]) for part in parts) / STEP_S), MAX_ROWS, "rows of 10 ms", path)
    return [_resampled(rows[part], times[part], angles[part], shares[part], muscles) for part in parts]


def _typable_names(table: Table) -> list[str]:
    """Return a name for each column that needs no quotes: its own, or else its number from 1."""
    names = table.names or [""] * table.width
    return [
        name if name.isascii() and name.isidentifier() and names.count(name) == 1 else str(number)
        for number, name in enumerate(names, 1)
    ]


def _listed(table: Table) -> str:
    header = table.header or [""] * table.width
    shown = [
        f"{name} ({own.strip()[:40]})" if name.isdigit() and own.strip() else name[:80]
        for name, own in zip(_typable_names(table), header, strict=True)
    ]
    more = f" and {len(shown) - COLUMNS_SHOWN} more" * (len(shown) > COLUMNS_SHOWN)
    return f"Its columns are {', '.join(shown[:COLUMNS_SHOWN])}{more}."


def _find(table: Table, name: str) -> int:
    """A column goes by its name, with or without its unit, or by its number from 1."""
    plain, unit = name_and_unit(name)
    alike = [place for place, each in enumerate(table.names) if each == plain]
    if len(alike) > 1:  # as with q[0] and q[1]
        alike = [place for place in alike if table.units[place] == unit] or alike
    if len(alike) == 1:
        return alike[0]
    if not alike and name.isdecimal() and 1 <= int(name) <= table.width:
        return int(name) - 1
    guesses = [] if alike else difflib.get_close_matches(plain, table.names, 1)
    fault = f"{'several columns' if alike else 'no column'} {name}." + "".join(
        f" Did you mean {guess}?" for guess in guesses
    )
    raise mtt.DataError(f"{table.path} has {fault} {_listed(table)} Correct mode.columns.")


def _check_angles(path: Path, angles: Floats, degrees: bool) -> None:
    largest = np.abs(angles).max()
    if largest > (720.0 if degrees else 4 * math.pi):
        remedy = "Convert them to degrees." if degrees else "If they are in degrees, write angles_deg in mode.columns."
        raise mtt.DataError(f"The angles in {path} reach {largest:g}, which is more than two turns. {remedy}")
    if degrees and 0.0 < largest < math.pi:
        mtt.log.warning(f"No angle in {path} exceeds 3.14°. If they are in radians, write angles_rad in mode.columns.")


def _unbroken(path: Path, times: Floats) -> list[Indices]:
    """Return the rows of each stretch over which time goes on. A coarse clock may give several rows one time."""
    gaps = np.diff(times)
    if np.count_nonzero(gaps > 0) < max(3 * int(np.count_nonzero(gaps < 0)), 1):
        raise mtt.DataError(f"Time does not rise from row to row in {path}. Sort the rows, or correct mode.columns.")
    if (usual := float(np.median(gaps[gaps > 0]))) > SLOWEST_S:
        raise mtt.DataError(
            f"The rows of {path} seem to be {usual:g} s apart, and mtt needs {SLOWEST_S} s or less. If the times are "
            "in milliseconds, write time_ms in mode.columns; convert any other unit to seconds."
        )
    breaks = (gaps < 0) | (gaps > max(LONGEST_GAP_S, LONGEST_GAP_ROWS * usual))
    return [rows for rows in np.split(np.arange(len(times)), np.flatnonzero(breaks) + 1) if np.ptp(times[rows]) > 0]


def _resampled(rows: Indices, times: Floats, angles: Floats, shares: Floats, muscles: int) -> ArmLog:
    """A row's command was in force since the row before, and a step gets the mean of the commands in it."""
    steps = ((times - times[0]) / STEP_S).round(4)
    grid = np.arange(math.ceil(steps[-1]) + 1.0)

    def at_steps(table: Floats) -> Floats:
        return np.column_stack([np.interp(grid, steps, column) for column in table.T])

    commands = shares[:, :muscles].clip(0.0, 1.0)
    totals = at_steps(np.cumsum(commands * np.diff(steps, prepend=0.0)[:, None], axis=0))
    means = np.diff(totals, axis=0) / np.diff(np.minimum(grid, steps[-1]))[:, None]
    angles, desired = at_steps(angles), np.vstack([commands[0], means.round(9).clip(0.0, 1.0)])
    speeds = np.diff(angles, axis=0, prepend=angles[:1]) / STEP_S
    pressures = at_steps(shares[:, muscles:]) if shares.shape[1] > muscles else desired.copy()
    nearest = rows[np.interp(grid, steps, np.arange(len(rows))).round().astype(int)]
    return ArmLog(angles, speeds, pressures, desired, file_rows=nearest, samples=(rows, steps))
