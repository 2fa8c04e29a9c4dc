"""Arm logs as CSV tables: strokes in the columns of the paper's figures, and the tables of the lab's o80 logger."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

import mtt
from mtt import JOINTS, STEP_S, Floats, Indices
from mtt_plugins.recordings.arm_formats.own_tables import how_to_name_columns
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.recordings.formats.text import Table, read_table

Ranges: TypeAlias = tuple[Sequence[int], Sequence[int]]  # each muscle's least and greatest pressure, in raw counts

LONGEST_GAP_S = 0.035  # rows further apart belong to different strokes

_SECONDS = {"s": 1.0, "ms": 1e-3}
_RADIANS = {"deg": math.pi / 180, "°": math.pi / 180, "rad": 1.0}
_SHARES = {"pct": 0.01, "%": 0.01, "share": 1.0}
# The values that an arm can have, in SI units and shares. Measured pressures overshoot their range.
_TIME, _ANGLE, _PRESSURE, _DESIRED = (-1e12, 1e12), (-math.pi, math.pi), (-1.0, 2.0), (-0.05, 1.05)
_LAYOUT = "mtt's own layout is t_s, q1_deg to q4_deg, p1a_pct to p4b_pct, and p1a_des_pct to p4b_des_pct."
_FLAGS = {"true": True, "1": True, "1.0": True, "wahr": True, "false": False, "0": False, "0.0": False, "falsch": False}


def read_stroke_table(path: Path, ranges: Ranges | None = None) -> list[ArmLog]:
    """Return the strokes in a CSV file, resampled to control steps. Time that jumps begins a new stroke."""
    table = read_table(path)
    if any(name.startswith(("observed_pressure_", "desired_pressure_")) for name in table.names):
        return _read_o80(table, ranges)
    numbered = [int(match[1]) for name in table.names if (match := re.match(r"[qp](\d{1,2})(?!\d)", name))]
    joints = range(1, max(numbered, default=JOINTS) + 1)
    muscles = [f"p{joint}{side}" for joint in joints for side in "ab"]
    wanted = [("t", _SECONDS), *((f"q{joint}", _RADIANS) for joint in joints)]
    wanted += [(name + ending, _SHARES) for ending in ("", "_des") for name in muscles]
    columns, factors = zip(*(_find(table, name, units) for name, units in wanted), strict=True)
    raw = table.numbers(columns)
    values = raw * factors
    _check_units(table, columns, raw, factors)
    _check(table, columns, raw, values, "Correct or remove that line, or check the column's unit.")
    if values[:, -len(muscles) :].max() <= 0.01:
        raise mtt.DataError(
            f"No desired pressure in {path} is above 1%, so they seem to be shares from 0 to 1, not percent. Name such "
            "a column p1a_des_share."
        )
    # The lab's software logs a stroke's first row before the arm has settled at its start.
    return [_resampled(values, rows[1:]) for rows in _unbroken(table, values[:, 0]) if len(rows) > 1]


def _read_o80(table: Table, ranges: Ranges | None) -> list[ArmLog]:
    joints = range(JOINTS)
    names = ["time_stamp", *(f"position_{joint}" for joint in joints)]
    sides = [f"{joint}_{side}" for joint in joints for side in ("ago", "antago")]
    names += [f"{kind}_pressure_{side}" for kind in ("observed", "desired") for side in sides]
    columns = [_column(table, name) for name in names]
    if ranges is None:
        raise mtt.ConfigError(
            f"{table.path} holds pressures as raw counts, which mean nothing without that arm's limits. "
            "Add mode.limits=FILE: the JSON file that robot.limits takes."
        )
    raw, (least, most) = table.numbers(columns), np.tile(ranges, 2)
    stamps, angles, counts = np.split(raw, [1, 1 + JOINTS], axis=1)
    values = np.hstack([(stamps - stamps[0]) * 1e-9, angles, (counts - least) / (most - least)])
    # A backend that has had no command yet reports a desired pressure of zero, far below any limit.
    commanded = ~(np.split(counts, 2, axis=1)[1] <= 0).any(axis=1)
    known = np.flatnonzero(commanded & _referenced(table))
    if len(known) < len(values):
        mtt.log.warning(
            f"Left out {len(values) - len(known)} rows of {table.path}, which have no command or no encoder reference."
        )
    advice = "Correct or remove that line, or check that mode.limits is this arm's file."
    _check(table, columns, raw, values, advice, known)
    known = known[np.diff(values[known, 0], prepend=-np.inf) != 0]  # the logger may meet an observation twice
    return [_resampled(values, known[rows], True) for rows in _unbroken(table, values[known, 0])]


def _referenced(table: Table) -> mtt.Flags:
    """Say in which rows the angles can be trusted. PAMY1 never finds the last joint's reference; it is set by hand."""
    trusted = np.ones(len(table.line_numbers), bool)
    for joint in range(JOINTS):
        if (column := table.find(f"reference_found_{joint}")) is None:
            continue
        flags = [_FLAGS.get(cell.lower()) for cell in table.labels(column)]
        if None in flags:
            raise mtt.DataError(
                f"{table.path}, line {table.line_numbers[flags.index(None)]}: {table.names[column]} is neither True "
                "nor False. Correct or remove that line."
            )
        if any(flags):
            trusted &= np.array(flags)
        else:
            mtt.log.warning(f"In {table.path}, {table.names[column]} is never true. Check that joint's zero by hand.")
    return trusted


def _check_units(table: Table, columns: Sequence[int], raw: Floats, factors: Sequence[float]) -> None:
    """Refuse a column of radians or shares that is too large in many rows, and would fit as degrees or percent."""
    joints = len(columns) // 5
    for place in (place for place in range(1, len(columns)) if factors[place] == 1.0):
        (_, most), largest, seen, stated, ending = (
            (_ANGLE, 180.0, "in degrees", "radians", "deg")
            if place <= joints
            else (_PRESSURE, 200.0, "in percent", "shares from 0 to 1", "pct")
        )
        sizes, name = np.abs(np.nan_to_num(raw[:, place])), table.names[columns[place]]
        if np.count_nonzero(sizes > most) > 2 and sizes.max() <= largest:
            raise mtt.DataError(
                f"{table.path}: {name} reaches {sizes.max():g}, so it seems to be {seen}, not {stated}. Name it "
                f"{re.sub('_(rad|share)$', '', name)}_{ending}, and any other such column likewise."
            )


def _check(
    table: Table, columns: Sequence[int], raw: Floats, values: Floats, advice: str, rows: Indices | None = None
) -> None:
    joints = len(columns) // 5
    low, high = np.repeat([_TIME, _ANGLE, _PRESSURE, _DESIRED], [1, joints, 2 * joints, 2 * joints], axis=0).T
    rows = np.arange(len(values)) if rows is None else rows
    for index, place in np.argwhere(~((values[rows] >= low) & (values[rows] <= high)))[:1]:
        row = rows[index]
        fault = "has no value" if np.isnan(raw[row, place]) else f"is {raw[row, place]:g}, which no arm can have"
        raise mtt.DataError(
            f"{table.path}, line {table.line_numbers[row]}: {table.names[columns[place]]} {fault}. {advice}"
        )


def _unbroken(table: Table, times: Floats) -> list[Indices]:
    """Return the rows of each stretch over which time rises evenly."""
    gaps = np.diff(times)
    breaks = (gaps <= 0) | (gaps > LONGEST_GAP_S)
    if len(gaps) < 2 or breaks.mean() > 0.25 or np.median(gaps) < 5e-5:
        raise mtt.DataError(
            f"{table.path} is no stroke: its times must rise by 50 µs to {LONGEST_GAP_S} s a row, over several rows. "
            "Check the order of the rows and the unit of the time."
        )
    return np.split(np.arange(len(times)), np.flatnonzero(breaks) + 1)


def _column(table: Table, name: str) -> int:
    if (column := table.find(name)) is None:
        raise mtt.DataError(
            f"{table.path} looks like a table of the o80 logger, but has no column {name}. Save them all."
        )
    return column


def _find(table: Table, name: str, units: dict[str, float]) -> tuple[int, float]:
    """Return the column of a quantity, whose unit ends its name or follows in brackets, and the factor to SI."""
    for unit, factor in units.items():
        if (column := table.find(f"{name}_{unit}")) is not None:
            return column, factor
    if (column := table.find(name)) is not None and table.units[column] in units:
        return column, units[table.units[column]]
    raise mtt.DataError(
        f"{table.path} has no column {name}_{next(iter(units))}. {_LAYOUT}\n{how_to_name_columns(table)}"
    )


def _resampled(values: Floats, rows: Indices, mean_commands: bool = False) -> ArmLog:
    """With `mean_commands`, a step gets the mean of the commands in it: they change on a clock of their own."""
    times, joints = (values[rows, 0] - values[rows[0], 0]).round(6), values.shape[1] // 5
    grid = (STEP_S * np.arange(int(times[-1] / STEP_S + 1e-3) + 1)).round(6)

    def at_steps(table: Floats) -> Floats:
        return np.column_stack([np.interp(grid, times, column) for column in table.T])

    _, angles, pressures, commands = np.split(values[rows], [1, 1 + joints, 1 + 3 * joints], axis=1)
    angles, desired = at_steps(angles), at_steps(commands)
    if mean_commands:
        totals = np.cumsum(commands * np.diff(times, prepend=0.0)[:, None], axis=0)
        desired[1:] = np.diff(at_steps(totals), axis=0) / STEP_S
    speeds = np.diff(angles, axis=0, prepend=angles[:1]) / STEP_S
    nearest = rows[np.interp(grid, times, np.arange(len(rows))).round().astype(int)]
    return ArmLog(angles, speeds, at_steps(pressures), np.clip(desired, 0.0, 1.0), file_rows=nearest)
