"""Plain tables with a time and x, y, z: one throw or many."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mtt
from mtt import Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS, TIME_UNITS, velocity_notes
from mtt_plugins.recordings.formats.text import Table, decode, parse_table, read_table

TIME_NAMES = ("t", "time", "timestamp", "time_stamp", "time_stamps", "timestamps", "stamp", "seconds")
AXIS_NAMES = ("{}", "ball_{}", "pos_{}", "position_{}", "ball_pos_{}", "ball_position_{}", "p{}", "{}_pos", "pos{}")
VELOCITY_NAMES = ("v{}", "v_{}", "vel_{}", "velocity_{}", "ball_v{}")
THROW_NAMES = ("throw", "throw_id", "trajectory", "trajectory_id", "traj", "traj_id", "trial", "episode", "shot")
LOOSE_THROW_NAMES = ("name", "id", "ball", "ball_id", "track", "track_id")  # these may also just count the rows
_TIME_UNITS = TIME_UNITS | {"sec": 1.0, "seconds": 1.0, "µs": 1e-6, "μs": 1e-6}
_LENGTH_UNITS = LENGTH_UNITS | {"in": 0.0254, "ft": 0.3048}


class CsvReader:
    def recognises(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() in (".csv", ".tsv"):  # asked last, so reading it will say what is wrong
            return bool(head.strip())
        text = decode(head)
        table = None if "\0" in text else parse_table(text.splitlines(), path)
        try:  # notes or a calibration beside the throws may hold numbers too
            return table is not None and bool(_columns(table))
        except mtt.DataError:
            return False

    def read(self, path: Path) -> Iterator[Track]:
        table = read_table(path)
        columns, time_unit, length_unit = _columns(table)
        throws = _throws(table)
        values = table.numbers(columns)
        missed = np.isnan(values[:, 1:4]).sum(axis=1) == 3
        broken = ~missed & ~np.isfinite(values[:, :4]).all(axis=1)
        if broken.any():
            row = broken.argmax()
            owner = next((f", throw {name!r}" for name, rows in throws.items() if name and row in rows), "")
            raise mtt.DataError(
                f"{path}, line {table.line_numbers[row]}{owner}: the time or a coordinate is missing or not finite. "
                "Correct that line, or empty all of x, y and z to mark a missed detection."
            )
        for name, rows in throws.items():
            seen = values[rows[~missed[rows]]]
            notes = [f"rows without a ball ignored: {len(rows) - len(seen)}"] if len(seen) < len(rows) else []
            if len(columns) == 7:
                notes += velocity_notes(np.nan_to_num(seen[:, 4:] * (length_unit or 1.0)))
            yield Track(name, seen[:, 0], seen[:, 1:4], "world", time_unit, length_unit, notes=tuple(notes))


def _columns(table: Table) -> tuple[list[int], float | None, float | None]:
    """Return the columns of time, position and any velocity, and the units of time and length if they are stated."""
    if not table.names and table.width in (4, 7):
        return list(range(table.width)), None, None
    time, time_unit = _find(table, TIME_NAMES, _TIME_UNITS)
    axes = [_find(table, [name.format(axis) for name in AXIS_NAMES], _LENGTH_UNITS) for axis in "xyz"]
    found = [time, *(column for column, _ in axes)]
    if None in found:
        missing = ", ".join(name for name, column in zip(("time", *"xyz"), found, strict=True) if column is None)
        header = f"its header is {', '.join(table.names)[:200]}" if table.names else "it has no header"
        raise mtt.DataError(f"{table.path} has no column for {missing}: {header}. Name the columns time, x, y and z.")
    if len({unit for _, unit in axes} - {None}) > 1:
        raise mtt.DataError(f"{table.path} gives x, y and z in different units. Save them in one unit.")
    velocity = [table.find(*(name.format(axis) for name in VELOCITY_NAMES)) for axis in "xyz"]
    columns = [column for column in (*found, *([] if None in velocity else velocity)) if column is not None]
    return columns, time_unit, next((unit for _, unit in axes if unit is not None), None)


def _find(table: Table, names: list[str] | tuple[str, ...], units: dict[str, float]) -> tuple[int | None, float | None]:
    column = table.find(*names)
    if column is not None:
        return column, units.get(table.units[column])
    for unit, size in units.items():
        column = table.find(*(f"{name}_{unit}" for name in names))
        if column is not None:
            return column, size
    return None, None


def _throws(table: Table) -> dict[str, mtt.Indices]:
    """Return the rows of each throw, by name, in the order of the file."""
    everything = {"": np.arange(len(table.line_numbers))}
    column = table.find(*THROW_NAMES, *LOOSE_THROW_NAMES)
    if column is None:
        return everything
    numbers: dict[str, int] = {}
    owners, owner = [], 0
    for label, rows in itertools.groupby(table.labels(column)):
        if label or not numbers:  # a spreadsheet may name a throw on its first row only
            owner = numbers.setdefault(label, len(numbers))
        owners += [owner] * len(list(rows))
    if table.names[column] in LOOSE_THROW_NAMES and len(numbers) > len(owners) / 4:
        return everything
    limits.check(len(numbers), limits.THROWS, "throws", table.path)
    order = np.argsort(owners, kind="stable")
    return dict(zip(numbers, np.split(order, np.cumsum(np.bincount(owners))[:-1]), strict=True))
