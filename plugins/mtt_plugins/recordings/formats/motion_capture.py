"""Text exports of OptiTrack Motive, Vicon Nexus and Tracker, and Qualisys Track Manager.

Each marker and rigid body becomes a candidate, of which loading keeps those that fly.
"""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mtt
from mtt import Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.guide import NoRecording
from mtt_plugins.recordings.formats.samples import STATED_LENGTH_UNITS
from mtt_plugins.recordings.formats.text import Table, head_text, number_in, read_lines, split_rows, table_below

_MOTIVE = re.compile(r"""(?:format version|export frame rate|length units)["' ]*([\t;,|])""")
_MOTIVE_HEADER = re.compile(r"""["' ]*frame["' ]*[\t;,|]""", re.IGNORECASE)
_MOTIVE_UNITS = {"meters": 1.0, "centimeters": 0.01, "millimeters": 0.001}
_MOTIVE_TYPES = {"marker", "rigid body", "rigid body marker", "bone", "bone marker"}
_VICON_HEADER = re.compile(r"""["' ]*frame["' ]*([\t;,|])["' ]*sub ?frame""", re.IGNORECASE)
_VICON_SECTIONS = ("trajectories", "objects", "segments", "devices", "joints", "model outputs")
_VICON_POSITIONS = _VICON_SECTIONS[:3]
_QUALISYS = re.compile(r"""(?:marker|body)_names["' ]*([\t;,|])""")
_QUALISYS_BODY_COLUMNS = 16  # position, angles, residual and rotation matrix
_TOP_LINES = 10_000  # a header is looked for this far down; Qualisys lists its events above it


@dataclass(frozen=True)
class _Thing:
    name: str
    columns: tuple[int, int, int]
    unit: float | None


class MotiveReader:
    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head)[:2048].lower()
        return "frame rate" in text and len(_MOTIVE.findall(text)) >= 2

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path)
        top, separator = _find(_MOTIVE, lines, path)
        cells = _cells(lines[top].lower(), separator)
        stated = dict(itertools.pairwise(cells))
        at = next((at for at in range(top, min(top + 60, len(lines))) if _MOTIVE_HEADER.match(lines[at])), None)
        if at is None:
            raise mtt.DataError(f"{path} is a Motive export, but no line begins with Frame. Export it again as CSV.")
        header = _cells(lines[at].lower(), separator)
        rows = [row for line in lines[top + 1 : at] if (row := _cells(line, separator))]
        unit = _MOTIVE_UNITS.get(stated.get("length units", "").replace("tre", "ter"))
        things = _motive_things(rows, header, unit)
        table = table_below(lines, range(at + 1, len(lines)), separator, len(header), path)
        time = next((column for column, name in enumerate(header) if name in ("time", "time (seconds)")), None)
        if time is None:
            return _tracks(table, things, 0, 1 / _rate(stated.get("export frame rate", ""), path), "y_up")
        return _tracks(table, things, time, 1.0, "y_up")


def _motive_things(rows: list[list[str]], header: list[str], unit: float | None) -> list[_Thing]:
    """Read the rows above the header, which give each column's type, name, ID and quantity."""
    # A row's label stands in either of the first two cells, or is left out.
    rows = [["", *row] if row[0] and row[1:2] != [""] and len(row) < len(header) else row for row in rows]
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    lower = [[cell.lower() for cell in row] for row in rows]
    blank = [""] * len(header)
    kinds = next((row for row in reversed(lower) if "position" in row[2:]), ["position"] * len(header))
    typed = next((index for index, row in enumerate(lower) if _MOTIVE_TYPES & set(row[2:])), -1)
    named = next((index for index, row in enumerate(lower) if "name" in row[:2]), typed + 1)
    types, names = lower[typed] if typed >= 0 else blank, rows[named] if named < len(rows) else blank
    starts = [at for at in _triples(header, "") if kinds[at] == "position"]
    # The markers of a rigid body or bone are where its model puts them. The measured ones have the type Marker.
    measured = [at for at in starts if not types[at].endswith(" marker")]
    return [_Thing(names[at] or f"column {at + 1}", (at, at + 1, at + 2), unit) for at in measured or starts]


class ViconReader:
    """Sections of a title, a rate, names, a header, units, and rows. Devices, joints and the like are passed over."""

    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head).lower()
        if "sub frame" not in text and "subframe" not in text:
            return False
        lines = [line for line in text.split("\n", 200)[:200] if line.strip("\t;,|\"' ")]
        return any(map(_VICON_HEADER.match, lines[2:]))  # without a title and a rate, it is a plain table

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path)
        filled = [index for index, line in enumerate(lines) if line.lstrip("\t;,|\"' ")]
        places = [place for place, at in enumerate(filled) if not lines[at][0].isdigit()]
        places = [place for place in places if _VICON_HEADER.match(lines[filled[place]])]
        limits.check(len(places), limits.CANDIDATES, "sections", path)
        separators = [_find(_VICON_HEADER, [lines[filled[place]]], path)[1] for place in places]
        tops = [
            _vicon_top(lines, filled[max(at - 30, 0) : at], mark) for at, mark in zip(places, separators, strict=True)
        ]
        ends = [*(filled[place - len(top)] for place, top in zip(places[1:], tops[1:], strict=True)), len(lines)]
        titles = [next((row[0] for row in top if row[0].lower() in _VICON_SECTIONS), "") for top in tops]
        if all(title and title.lower() not in _VICON_POSITIONS for title in titles):
            raise NoRecording(f"{path} holds only {', '.join(titles)[:200]}. Export Trajectories or Objects too.")
        for place, separator, top, title, end in zip(places, separators, tops, titles, ends, strict=True):
            if title and title.lower() not in _VICON_POSITIONS:
                continue
            rate = next((row[0] for row in top if len(row) == 1 and number_in(row[0]) is not None), None)
            if rate is None or place + 1 == len(filled):
                raise mtt.DataError(
                    f"{path}, line {filled[place] + 1}: a Vicon header needs its rate on a line above it, and rows "
                    "below it. Export the file again."
                )
            header, units = (_cells(lines[at].lower(), separator) for at in filled[place : place + 2])
            has_units, names = number_in(units[0]) is None, next((row for row in top if not row[0]), [])
            table = table_below(lines, range(filled[place + has_units] + 1, end), separator, len(header), path)
            things = list(_vicon_things(names, header, units if has_units else []))
            yield from _tracks(table, things, 0, 1 / _rate(rate, path), "world")


def _vicon_top(lines: list[str], above: list[int], separator: str) -> list[list[str]]:
    """Return the rows between a header and the numbers of the section before it, the nearest first."""
    rows = (_cells(lines[at], separator) or [""] for at in reversed(above))
    return list(itertools.takewhile(lambda row: len(row) == 1 or number_in(row[0]) is None, rows))


def _vicon_things(names: list[str], header: list[str], units: list[str]) -> Iterator[_Thing]:
    name, starts = "", {*_triples(header, ""), *_triples(header, "t")}
    for at in range(len(header)):
        name = names[at] if at < len(names) and names[at] else name  # it stands above a thing's first column only
        stated = [unit for unit in units[at : at + 3] if unit in STATED_LENGTH_UNITS]
        if at in starts and (stated or not any(units[at : at + 3])):  # speeds and angles have other units
            yield _Thing(name or f"column {at + 1}", (at, at + 1, at + 2), STATED_LENGTH_UNITS[(*stated, "mm")[0]])


class QualisysReader:
    """Lines of keys and values, then 3D or 6D rows in millimetres. The header, frame and time are each optional."""

    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head)[:2048].lower()
        return "no_of_frames" in text and "frequency" in text

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path)
        if not any(_QUALISYS.search(line.lower()) for line in lines[:_TOP_LINES]):
            raise NoRecording(f"{path} has no MARKER_NAMES or BODY_NAMES. Export 3D or 6D data from Qualisys.")
        named, separator = _find(_QUALISYS, lines, path)
        stated: dict[str, list[str]] = {}
        header: list[str] = []
        first = len(lines)
        for index, line in enumerate(lines[:_TOP_LINES]):
            cells = _cells(line, separator)
            if cells and index > named and (not cells[0] or number_in(cells[0]) is not None or cells[0] == "NULL"):
                first = index
                break
            if cells:
                stated[cells[0].lower()] = cells[1:]
                header = cells if index > named and _qualisys_starts(cells) else header
        if header:
            width, starts = len(header), _qualisys_starts(header)
            names = [header[at][:-1].strip(" _") for at in starts]
            labels = [cell.lower() for cell in header]
            frame, time = (labels.index(name) if name in labels else None for name in ("frame", "time"))
        else:
            names = stated.get("marker_names") or stated.get("body_names") or []
            width = max(len(_cells(line, separator)) for line in lines[first : first + _TOP_LINES] or [""])
            starts = _starts_by_width(width, len(names), "body_names" in stated, path)
            frame, time = (0, 1) if starts[0] else (None, None)
        things = [_Thing(name, (at, at + 1, at + 2), 0.001) for name, at in zip(names, starts, strict=True)]
        table = table_below(lines, range(first, len(lines)), separator, width, path)
        # The time column has too few digits at high rates, so frames are counted if their rate is known.
        if "frequency" not in stated and time is not None:
            return _tracks(table, things, time, 1.0, "world")
        clock = frame if frame is not None else time
        unit = 1.0 if frame is None and time is not None else 1 / _rate("".join(stated.get("frequency", [])[:1]), path)
        return _tracks(table, things, clock, unit, "world")


def _qualisys_starts(header: list[str]) -> list[int]:
    """Find `M1 X, M1 Y, M1 Z` of a marker, and `Body X, Y, Z` of a rigid body."""
    return _triples([re.split(r"[ _]", cell.lower())[-1] for cell in header], "")


def _starts_by_width(width: int, count: int, bodies: bool, path: Path) -> list[int]:
    size = _QUALISYS_BODY_COLUMNS if bodies else 3
    for stride in (size, size + 1) if bodies else (size,):  # an empty column may follow each body
        lead = width - stride * (count - 1) - size
        if count and lead in (0, 2):
            return [lead + stride * number for number in range(count)]
    raise mtt.DataError(
        f"{path} names {count} markers or bodies, which does not explain its {width} columns. "
        "Export it again with the option that writes a column header."
    )


def _tracks(table: Table, things: list[_Thing], clock: int | None, unit_s: float, frame: str) -> Iterator[Track]:
    limits.check(len(things), limits.CANDIDATES, "markers", table.path)
    if not things:
        raise NoRecording(f"{table.path} has no columns X, Y and Z of a position. Export markers or rigid bodies.")
    columns = [column for thing in things for column in thing.columns]
    values = table.numbers(columns if clock is None else [*columns, clock])
    times = np.arange(float(len(values))) if clock is None else values[:, -1]
    any_seen = False
    for number, thing in enumerate(things):
        positions = values[:, 3 * number : 3 * number + 3]
        seen = ~np.isnan(positions).all(axis=1) & positions.any(axis=1)  # a hidden marker is empty, or at zero
        broken = seen & ~(np.isfinite(positions).all(axis=1) & np.isfinite(times))
        if broken.any():
            raise mtt.DataError(
                f"{table.path}, line {table.line_numbers[broken.argmax()]}: the frame or a coordinate of "
                f"{thing.name!r} is missing or not finite. Correct or remove that line."
            )
        if seen.any():
            any_seen = True
            yield Track("", times[seen], positions[seen], frame, unit_s, thing.unit, thing.name[:100], candidate=True)
    if not any_seen:
        raise NoRecording(f"{table.path} shows none of its markers in any frame. Export another take.")


def _find(pattern: re.Pattern[str], lines: list[str], path: Path) -> tuple[int, str]:
    """Return the index of the first line with a pattern, and the separator that the pattern has caught."""
    for index, line in enumerate(lines[:_TOP_LINES]):
        if match := pattern.search(line.lower()):
            return index, match[1]
    raise mtt.DataError(f"{path} does not begin as its format should. Export it again.")


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in split_rows([line], separator)[0]]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _triples(header: list[str], prefix: str) -> list[int]:
    axes = [prefix + axis for axis in "xyz"]
    return [at for at in range(len(header)) if header[at : at + 3] == axes]


def _rate(cell: str, path: Path) -> float:
    rate = number_in(cell)
    if rate is None or not 0.0 < rate < math.inf:
        raise mtt.DataError(f"{path} gives its frame rate as {cell[:40]!r}. Correct that, or export it again.")
    return rate
