"""Read the logs that `mode.logs` names: mtt's own arm logs, and strokes as CSV tables."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, Floats
from mtt_plugins.recordings.arm_log import FILE_NAME, ArmLog, read_arm_logs
from mtt_plugins.recordings.formats.text import Table, read_table

ARM_LOG_SUFFIXES, TABLE_SUFFIXES = (".h5", ".hdf5"), (".csv", ".tsv", ".txt")
LONGEST_GAP_S = 0.035  # rows further apart belong to different strokes

_SECONDS = {"s": 1.0, "ms": 1e-3}
_RADIANS = {"deg": math.pi / 180, "°": math.pi / 180, "rad": 1.0}
_SHARES = {"pct": 0.01, "%": 0.01, "share": 1.0}
_MUSCLES = [f"p{joint + 1}{side}" for joint in range(JOINTS) for side in "ab"]
# Each column's name, its units, and the values that an arm can have, in SI units and shares.
_COLUMNS = [
    ("t", _SECONDS, -1e12, 1e12),
    *((f"q{joint + 1}", _RADIANS, -math.pi, math.pi) for joint in range(JOINTS)),
    *((name, _SHARES, -1.0, 2.0) for name in _MUSCLES),  # measured pressures overshoot their range
    *((f"{name}_des", _SHARES, -0.05, 1.05) for name in _MUSCLES),
]
_LAYOUT = "A stroke needs the columns t_s, q1_deg to q4_deg, p1a_pct to p4b_pct, and p1a_des_pct to p4b_des_pct."


def read_logs(paths: Sequence[Path]) -> list[ArmLog]:
    """Return the strokes in these files and folders. A copy is left out: it could be both fitted to and held out."""
    logs = [
        log
        for path in paths
        for file in _files(path)
        for log in (read_arm_logs(file) if file.suffix.lower() in ARM_LOG_SUFFIXES else read_stroke_table(file))
    ]
    distinct = {log.rows().tobytes(): log for log in logs}
    if len(distinct) < len(logs):
        mtt.log.warning(f"Left out {len(logs) - len(distinct)} strokes that are copies of others.")
    return list(distinct.values())


def read_stroke_table(path: Path) -> list[ArmLog]:
    """Return the strokes in a CSV file, resampled to control steps. Time that jumps begins a new stroke."""
    table = read_table(path)
    columns, factors = zip(*(_find(table, name, units) for name, units, _, _ in _COLUMNS), strict=True)
    raw = table.numbers(columns)
    values = raw * factors
    low, high = np.array([column[2:] for column in _COLUMNS], float).T
    for row, place in np.argwhere(~((values >= low) & (values <= high)))[:1]:
        fault = "has no value" if np.isnan(raw[row, place]) else f"is {raw[row, place]:g}, which no arm can have"
        raise mtt.DataError(
            f"{path}, line {table.line_numbers[row]}: {table.names[columns[place]]} {fault}. "
            "Correct or remove that line, or check the column's unit."
        )
    if values[:, -MUSCLES:].max() <= 0.01:
        raise mtt.DataError(f"No desired pressure in {path} is above 1%. If they are shares, name them p1a_des_share.")
    gaps = np.diff(values[:, 0])
    breaks = (gaps <= 0) | (gaps > LONGEST_GAP_S)
    if len(gaps) < 2 or breaks.mean() > 0.25:
        raise mtt.DataError(
            f"{path} is no stroke: its times must rise by at most {LONGEST_GAP_S} s a row, over several rows. "
            "Check the order of the rows and the unit of the time."
        )
    # The lab's software logs a stroke's first row before the arm has settled at its start.
    return [_resampled(rows[1:]) for rows in np.split(values, np.flatnonzero(breaks) + 1) if len(rows) > 1]


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise mtt.DataError(f"mode.logs names {path}, which does not exist. Give an arm log, a CSV file or a folder.")
    if not path.is_dir():
        return [path]
    if (path / FILE_NAME).exists():  # a run's folder, whose CSV files are no strokes
        return [path / FILE_NAME]
    suffixes = ARM_LOG_SUFFIXES + TABLE_SUFFIXES[:2]
    files = sorted(file for file in path.glob("[!.]*") if file.suffix.lower() in suffixes and file.is_file())
    if not files:
        raise mtt.DataError(f"{path} holds no arm log and no CSV file. Record one with: mtt mode=record mode.what=arm")
    return files


def _find(table: Table, name: str, units: dict[str, float]) -> tuple[int, float]:
    """Return the column of a quantity, whose unit ends its name or follows in brackets, and the factor to SI."""
    for unit, factor in units.items():
        if (column := table.find(f"{name}_{unit}")) is not None:
            return column, factor
    if (column := table.find(name)) is not None and table.units[column] in units:
        return column, units[table.units[column]]
    raise mtt.DataError(f"{table.path} has no column {name}_{next(iter(units))}. {_LAYOUT}")


def _resampled(rows: Floats) -> ArmLog:
    times = (rows[:, 0] - rows[0, 0]).round(6)
    grid = (STEP_S * np.arange(int(times[-1] / STEP_S + 1e-3) + 1)).round(6)
    even = np.column_stack([np.interp(grid, times, column) for column in rows[:, 1:].T])
    angles, pressures, desired = np.split(even, [JOINTS, JOINTS + MUSCLES], axis=1)
    speeds = np.diff(angles, axis=0, prepend=angles[:1]) / STEP_S
    return ArmLog(angles, speeds, pressures, np.clip(desired, 0.0, 1.0))
