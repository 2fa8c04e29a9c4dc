"""Plain tables: samples of one throw or many, ROS topics printed as CSV, and launch states."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Indices, Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.columns import Columns, find_columns
from mtt_plugins.recordings.formats.guide import GuidedReader, NoRecording
from mtt_plugins.recordings.formats.samples import velocity_notes
from mtt_plugins.recordings.formats.text import Table, head_text, number_in, parse_table, read_lines

_SUMMARY_ROW = re.compile(r"((grand )?totals?|sum|mean|average|median|std):?", re.IGNORECASE)
_SPIN_WORD = re.compile(r"spin|omega|rot|ang|rpm|rps")


class CsvReader(GuidedReader):
    def recognises(self, path: Path, head: bytes) -> bool:
        if path.suffix.lower() in (".csv", ".tsv"):  # asked last, so reading it will say what is wrong
            return bool(head.strip())
        text = head_text(head)
        table = None if "\0" in text else parse_table(text.split("\n"), path)
        try:  # notes or a calibration beside the throws may hold numbers too
            return table is not None and bool(find_columns(table, self.guide))
        except mtt.DataError as error:
            return not isinstance(error, NoRecording) and "rate_hz" in str(error)

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path, limits.ROW_CHARACTERS)
        table = parse_table(lines, path)
        if table is None:
            top = [line for line in lines[:60] if line.strip()] or [""]
            meant = any({"x", "y", "z"} <= set(re.split(r"[\W_]+", line.lower())) for line in top)
            raise (mtt.DataError if meant else NoRecording)(
                f"{path} holds no table of numbers: it begins with {top[0][:100]!r}. A row is due for each sample."
            )
        columns = find_columns(table, self.guide)
        if columns.clocks or self.guide.rate_hz:
            return _samples(table, columns, self.guide.rate_hz)
        return _launch_states(table, columns)


def _samples(table: Table, columns: Columns, rate_hz: float | None) -> Iterator[Track]:
    limits.check(len(columns.places), limits.CANDIDATES, "markers", table.path)
    stored = columns.velocity if "" in columns.places else None
    vectors = [*columns.places.values(), *([stored] if stored else [])]
    clocks = [column for clock in columns.clocks for column, _ in clock]
    values = table.numbers([*(column for vector in vectors for column in vector.columns), *clocks])
    times, time_unit = _times(values[:, 3 * len(vectors) :], columns, rate_hz)
    parts = _parts(table, columns.throw if columns.child is None else columns.child, columns.throw_is_loose)
    for number, (thing, vector) in enumerate(columns.places.items()):
        positions = values[:, 3 * number : 3 * number + 3]
        missed: Any = np.isnan(positions).all(axis=1)
        broken = ~(missed | np.isfinite(positions).all(axis=1) & np.isfinite(times))
        if broken.any():
            row = broken.argmax()
            owner = next((f", throw {name!r}" for name, rows in parts.items() if name and row in rows), "")
            raise mtt.DataError(
                f"{table.path}, line {table.line_numbers[row]}{owner}: the time or a coordinate is missing or not "
                "finite. Correct that line, or empty all of x, y and z to mark a missed detection."
            )
        for name, rows in parts.items():
            seen = rows[~missed[rows]]
            notes = [f"rows without a ball ignored: {len(rows) - len(seen)}"] if len(seen) < len(rows) else []
            if stored:
                notes += velocity_notes(np.nan_to_num(values[seen, 3:6] * (stored.unit or vector.unit or 1.0)))
            name, group = (name, thing) if columns.child is None else ("", name or thing)
            if len(seen) or not group:
                sample = times[seen], positions[seen], "world", time_unit, vector.unit, group
                yield Track(name, *sample, notes=tuple(notes), candidate=bool(group))


def _times(values: Floats, columns: Columns, rate_hz: float | None) -> tuple[Floats, float | None]:
    """Return the first clock that runs, from the (N, C) columns of all, and its unit in seconds if that is known."""
    for clock in columns.clocks:
        times, values = values[:, : len(clock)], values[:, len(clock) :]
        if clock is columns.clocks[-1] or (times != times[0]).any():  # a publisher may leave its stamps at zero
            if len(clock) == 1:
                return times[:, 0], clock[0][1]
            return (times - np.nan_to_num(times[0])) @ np.array([unit for _, unit in clock]), 1.0
    assert rate_hz is not None
    return np.arange(float(len(values))), 1 / rate_hz


def _parts(table: Table, column: int | None, loose: bool) -> dict[str, Indices]:
    """Return the rows that have each name in a column, in the order of the file."""
    everything = {"": np.arange(len(table.line_numbers))}
    if column is None:
        return everything
    numbers: dict[str, int] = {}
    owners, owner = [], 0
    for label, rows in itertools.groupby(table.labels(column)):
        if label or not numbers:  # a spreadsheet may name a throw on its first row only
            owner = numbers.setdefault(label, len(numbers))
        owners += [owner] * len(list(rows))
    if loose and len(numbers) > len(owners) / 4:
        return everything
    if len(numbers) == 1:
        return dict.fromkeys(numbers, everything[""])
    limits.check(len(numbers), limits.THROWS, "throws", table.path)
    order = np.argsort(owners, kind="stable")
    return dict(zip(numbers, np.split(order, np.cumsum(np.bincount(owners))[:-1]), strict=True))


def _launch_states(table: Table, columns: Columns) -> Iterator[Track]:
    place, velocity, spin = columns.places[""], columns.velocity, columns.spin
    assert velocity is not None
    values = table.numbers([*place.columns, *velocity.columns, *(spin.columns if spin else ())])
    names = [""] * len(values) if columns.throw is None else table.labels(columns.throw)
    if _SUMMARY_ROW.fullmatch(names[-1]):
        raise mtt.DataError(
            f"{table.path}, line {table.line_numbers[-1]}: {names[-1]!r} seems to sum up the other rows, and to be no "
            "throw. Remove that line, or rename it."
        )
    if _is_one_path(values[:, :3], values[:, 3:6]):
        raise mtt.DataError(
            f"{table.path} has no column for time, yet its rows follow a ball through its flight, so they are no "
            "launch states. Set ball_source.rate_hz to the rows in a second."
        )
    limits.check(len(values), limits.THROWS, "throws", table.path)
    spinless: Any = np.isnan(values[:, 6:]).all(axis=1)
    broken = ~np.isfinite(values[:, :6]).all(axis=1) | ~(spinless | np.isfinite(values[:, 6:]).all(axis=1))
    if broken.any():
        raise mtt.DataError(
            f"{table.path}, line {table.line_numbers[broken.argmax()]}: a number of the launch state is missing or "
            "not finite. Correct or remove that line."
        )
    unit = place.unit or (1.0 if velocity.unit else None)
    values[:, 3:6] *= velocity.unit / unit if velocity.unit and unit else 1.0
    values[:, 6:] *= (spin and spin.unit) or 1.0
    warnings = _unread_spin(table, columns)
    for number, (name, state) in enumerate(zip(names, values, strict=True)):
        launch = state[3:6], None if spinless[number] else state[6:]
        name = name[:100] or str(number)
        yield Track(name, np.zeros(1), state[None, :3], "world", 1.0, unit, "", *launch, warnings=warnings)


def _unread_spin(table: Table, columns: Columns) -> tuple[str, ...]:
    """A launch state has no flight from which to estimate its spin, so say what may be a spin that was not read."""
    if columns.spin is not None:
        units = [table.units[column] for column in columns.spin.columns if column < len(table.units)]
        unknown = columns.spin.unit is None and any(units)
        return (f"spin taken as rad/s, since its unit is unknown: {max(units)[:40]!r}",) if unknown else ()
    assert columns.velocity is not None
    read = {*columns.places[""].columns, *columns.velocity.columns, columns.throw}
    left_out = []
    for column, cells in enumerate(zip(*table.first_rows(len(table.line_numbers)), strict=False)):
        if column not in read and _may_be_spin(table.names[column] if table.names else "", cells):
            left_out.append(repr(table.header[column].strip()[:40]) if table.header else str(column + 1))
    if not left_out:
        return ()
    return (
        f"no spin, as these columns were left out: {', '.join(left_out[:12])}. If they hold the spin, give it about "
        "the x, y and z axes in columns wx, wy and wz, or name those with 'ball_source.columns={wx:A,wy:B,wz:C}'",
    )


def _may_be_spin(name: str, cells: tuple[str, ...]) -> bool:
    """Any numbers may, but for zeros and a count of the rows. Text may if the column's name says so."""
    numbers = [number_in(cell) for cell in cells if cell.strip()]
    if _SPIN_WORD.search(name):
        return any(number != 0.0 for number in numbers)
    counts = numbers in (list(range(len(cells))), list(range(1, len(cells) + 1)))
    return any(numbers) and not counts


def _is_one_path(positions: Floats, velocities: Floats) -> bool:
    """Say whether most rows lie a little way ahead of the row before, with about its velocity."""
    with np.errstate(all="ignore"):
        steps, speeds = np.diff(positions, axis=0), np.linalg.norm(velocities[:-1], axis=1)
        ahead = (steps * velocities[:-1]).sum(axis=1) > 0.9 * np.linalg.norm(steps, axis=1) * speeds
        change = np.linalg.norm(np.diff(velocities, axis=0), axis=1)
    return len(steps) >= 5 and bool((ahead & (change > 0.0) & (change < 0.5 * speeds)).mean() > 0.5)
