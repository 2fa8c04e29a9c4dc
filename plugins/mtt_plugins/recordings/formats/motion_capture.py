"""Text exports of OptiTrack Motive, Vicon Nexus and Tracker, and Qualisys Track Manager.

Each reader takes a `_Layout` from its format's header; `_tracks` reads the rows by it. Each marker and rigid body
becomes a candidate, of which loading keeps those that fly.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import mtt
from mtt import Floats, Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.guide import GuidedReader, NoRecording
from mtt_plugins.recordings.formats.samples import STATED_LENGTH_UNITS, STATED_TIME_UNITS
from mtt_plugins.recordings.formats.text import Table, head_text, number_in, read_lines, split_rows, table_below

_BLANK = "\t;,|\"' "
_MOTIVE = re.compile(r"""(?:format version|export frame rate|length units)["' ]*([\t;,|])""")
_MOTIVE_HEADER = re.compile(r"""["' ]*frame["' ]*[\t;,|]""", re.IGNORECASE)
_MOTIVE_UNITS = {"meters": 1.0, "centimeters": 0.01, "millimeters": 0.001}
_MOTIVE_TYPES = {"marker", "rigid body", "rigid body marker", "bone", "bone marker"}
_ROUNDING_S = (2e-6, 0.0101)  # times that scatter this much about the frames' have been rounded
_VICON_HEADER = re.compile(r"""["' ]*frame["' ]*([\t;,|])["' ]*sub ?frame""", re.IGNORECASE)
_VICON_SECTIONS = ("trajectories", "objects", "segments", "devices", "joints", "model outputs")
_VICON_POSITIONS = _VICON_SECTIONS[:3]
_COMPONENTS = re.compile(r"""([\t;,|])["' ]*t?x["' ]*\1["' ]*t?y["' ]*\1["' ]*t?z["' ]*(\1|$)""", re.IGNORECASE)
_TRACKER_LINES = 12  # its header is looked for this far down
_QUALISYS = re.compile(r"""no_of_frames["' ]*([\t;,|])""")
_QUALISYS_NAMES = ("marker_names", "body_names")
_QUALISYS_BODY_COLUMNS = 16  # position, angles, residual and rotation matrix
_SAMPLE_ROWS = 10_000  # in which the last marker should be seen, if hidden ones are left empty
_TOP_LINES = 10_000  # a header is looked for this far down; Qualisys lists its events above it


@dataclass(frozen=True)
class _Thing:
    name: str  # may be empty, or that of another
    column: int  # of x, which y and z follow
    unit: float | None


@dataclass(frozen=True)
class _Layout:
    things: list[_Thing]
    rows: range  # of the file's lines
    separator: str
    width: int


class MotiveReader(GuidedReader):
    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head)[:2048].lower()
        return "frame rate" in text and len(_MOTIVE.findall(text)) >= 2

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path, limits.ROW_CHARACTERS)
        top, separator = _find(_MOTIVE, lines, path)
        stated = dict(itertools.pairwise(_cells(lines[top].lower(), separator)))
        at = next((at for at in range(top, min(top + 60, len(lines))) if _MOTIVE_HEADER.match(lines[at])), None)
        if at is None:
            raise mtt.DataError(f"{path} is a Motive export, but no line begins with Frame. Export it again as CSV.")
        header = _cells(lines[at].lower(), separator)
        rows = [row for line in lines[top + 1 : at] if (row := _cells(line, separator))]
        width = max(map(len, [header, *rows]))  # a rigid body's last column is blank in the header's last row
        unit = _MOTIVE_UNITS.get(stated.get("length units", "").replace("tre", "ter"))
        layout = _Layout(_motive_things(rows, header, width, unit), range(at + 1, len(lines)), separator, width)
        table, rate = _table(lines, layout, path), stated.get("export frame rate", "")
        time = next((column for column, name in enumerate(header) if name in ("time", "time (seconds)")), None)
        if time is None:
            return _tracks(table, layout, _column(table, 0), _period(rate, self.guide.rate_hz, path), "y_up")
        frames, times = table.numbers([0, time]).T
        return _tracks(
            table, layout, _unrounded(times, frames, [rate, stated.get("capture frame rate", "")]), 1.0, "y_up"
        )


def _motive_things(rows: list[list[str]], header: list[str], width: int, unit: float | None) -> list[_Thing]:
    """Read the rows above the header, which give each column's type, name, ID and quantity."""
    # A row's label stands in either of the first two cells, or is left out.
    rows = [["", *row] if row[0] and row[1:2] != [""] and len(row) < width else row for row in rows]
    rows = [row + [""] * (width - len(row)) for row in rows]
    lower = [[cell.lower() for cell in row] for row in rows]
    blank = [""] * width
    kinds = next((row for row in reversed(lower) if "position" in row[2:]), ["position"] * width)
    typed = next((index for index, row in enumerate(lower) if _MOTIVE_TYPES & set(row[2:])), -1)
    named = next((index for index, row in enumerate(lower) if "name" in row[:2]), typed + 1)
    types, names = lower[typed] if typed >= 0 else blank, rows[named] if named < len(rows) else blank
    starts = [at for at in _triples(header) if kinds[at] == "position"]
    # The markers of a rigid body or bone are where its model puts them. The measured ones have the type Marker.
    measured = [at for at in starts if not types[at].endswith(" marker")]
    return [_Thing(names[at], at, unit) for at in measured or starts]


def _unrounded(times: Floats, frames: Floats, rates: list[str]) -> Floats:
    """Return the frames' own times if the stated ones are those rounded, which would count as motion."""
    for rate in filter(None, map(_rate, rates)):
        with np.errstate(all="ignore"):
            offsets = times - frames / rate
            scatter = np.fmax.reduce(offsets) - np.fmin.reduce(offsets)
        if scatter <= _ROUNDING_S[1]:
            return times if scatter <= _ROUNDING_S[0] else frames / rate
    return times


class ViconReader(GuidedReader):
    """Rows of names, components and units. Before Tracker 4 they come in sections, each with a title and a rate."""

    def recognises(self, path: Path, head: bytes) -> bool:
        lines = [line for line in head_text(head).lower().split("\n", 200)[:200] if line.strip(_BLANK)]
        titled = any(a.strip(_BLANK) in _VICON_SECTIONS and _is_rate(b) for a, b in itertools.pairwise(lines[:5]))
        if titled and len(lines) <= 5 and len(lines[-1]) > 1000:
            return True  # the names of its many markers fill the head
        if _tracker_header(lines) is not None:
            return not self.guide.columns
        return any(map(_VICON_HEADER.match, lines[2:]))  # without a title and a rate, it is a plain table

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path, limits.ROW_CHARACTERS)
        filled = [index for index, line in enumerate(lines) if line.lstrip(_BLANK)]
        if (found := _tracker_header([lines[at] for at in filled[:_TRACKER_LINES]])) is None:
            return self._sections(lines, filled, path)
        place, separator = found
        rows = [_cells(lines[at], separator) for at in filled[place - 1 : place + 2]]
        layout = _vicon_layout(rows[0], rows[1], rows[2], range(filled[place + 1] + 1, len(lines)), separator)
        table = _table(lines, layout, path)
        return _tracks(table, layout, *self._tracker_clock(table, rows), "world")

    def _tracker_clock(self, table: Table, rows: list[list[str]]) -> tuple[Floats, float | None]:
        """It is a column of seconds, or two of frame and sub-frame. Their labels may stand in any row, or in none."""
        lead = next((at for at, cell in enumerate(table.first_rows(1)[0][:2]) if cell.strip()), 0)  # of rows' labels
        first, second = (
            [row[at].lower().strip("()[]") for row in rows if row[at:] and row[at]] for at in (lead, lead + 1)
        )
        clock, unit = _column(table, lead), next(filter(None, map(STATED_TIME_UNITS.get, first)), None)
        sub_frames = all("frame" in label for label in second)
        if unit or not (sub_frames or "frame" in "".join(first)) or (clock > np.floor(clock)).any():
            return clock, unit
        if sub_frames:
            parts = np.nan_to_num(_column(table, lead + 1), posinf=0.0, neginf=0.0)
            clock = clock + (parts - parts.min()) / (np.ptp(parts) + 1.0)
        return clock, _period("", self.guide.rate_hz, table.path)

    def _sections(self, lines: list[str], filled: list[int], path: Path) -> Iterator[Track]:
        """Devices, joints and the like are passed over."""
        places = [place for place, at in enumerate(filled) if not lines[at][0].isdigit()]
        places = [place for place in places if _VICON_HEADER.match(lines[filled[place]])]
        limits.check(len(places), limits.CANDIDATES, "sections", path)
        if not places or places[-1] + 1 == len(filled):
            raise mtt.DataError(f"{path} lacks a Vicon header with rows below it. Export the file again.")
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
            rate = next((row[0] for row in top if len(row) == 1 and number_in(row[0]) is not None), "")
            header, units = (_cells(lines[at], separator) or [""] for at in filled[place : place + 2])
            has_units, names = number_in(units[0]) is None, next((row for row in top if not row[0]), [])
            rows = range(filled[place + has_units] + 1, end)
            layout = _vicon_layout(names, header, units if has_units else [], rows, separator)
            table = _table(lines, layout, path)
            yield from _tracks(table, layout, _column(table, 0), _period(rate, self.guide.rate_hz, path), "world")


def _is_rate(line: str) -> bool:
    return number_in(line.strip(_BLANK)) is not None


def _tracker_header(lines: list[str]) -> tuple[int, str] | None:
    """Return the index of Tracker 4's row of components among lines that are not empty, and the separator."""
    for place in range(1, min(len(lines), _TRACKER_LINES) - 1):
        if match := _COMPONENTS.search(lines[place]):
            components, units = (_cells(line.lower(), match[1]) for line in lines[place : place + 2])
            if any(map(_is_rate, lines[:place])) or not any(
                unit.strip("()[]") in STATED_LENGTH_UNITS for unit in units
            ):
                return None
            # One position after a column with a heading of its own is a plain table below a title.
            before = components[: components.index("x")] if components.count("x") == 1 else []
            plain = "tx" not in components and any(cell and not cell.startswith("component") for cell in before)
            return None if plain else (place, match[1])
    return None


def _vicon_top(lines: list[str], above: list[int], separator: str) -> list[list[str]]:
    """Return the rows between a header and the numbers of the section before it, the nearest first."""
    rows = (_cells(lines[at], separator) or [""] for at in reversed(above))
    return list(itertools.takewhile(lambda row: len(row) == 1 or number_in(row[0]) is None, rows))


def _vicon_layout(names: list[str], header: list[str], units: list[str], rows: range, separator: str) -> _Layout:
    width, header = max(map(len, (names, header, units))), [cell.lower() for cell in header]
    units = [unit.lower().strip("()[]") for unit in units]
    things, name, starts = [], "", {*_triples(header), *_triples(header, "t")}
    for at in range(len(header)):
        # A name stands above one of its thing's columns only.
        name = next(filter(None, names[at : at + (3 if at in starts else 1)]), name)
        stated = [unit for unit in units[at : at + 3] if unit in STATED_LENGTH_UNITS]
        if at in starts and (stated or not any(units[at : at + 3])):  # speeds and angles have other units
            things.append(_Thing(name, at, STATED_LENGTH_UNITS[(*stated, "mm")[0]]))
    return _Layout(things, rows, separator, width)


class QualisysReader(GuidedReader):
    """Lines of keys and values, then 3D or 6D rows in millimetres. The header, frame and time are each optional."""

    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head)[:2048].lower()
        return "no_of_frames" in text and "frequency" in text

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path, limits.ROW_CHARACTERS)
        top, separator = _find(_QUALISYS, lines, path)
        stated: dict[str, list[str]] = {}
        header: list[str] = []
        first = len(lines)
        for index in range(top, min(len(lines), _TOP_LINES)):
            if not (cells := _cells(lines[index], separator)):
                continue
            if stated.keys() & _QUALISYS_NAMES:
                if _is_qualisys_row(cells):
                    first = index
                    break
                header = cells if _qualisys_starts(cells) else header
            stated[cells[0].lower()] = cells[1:]
        if not stated.keys() & _QUALISYS_NAMES:
            raise NoRecording(f"{path} has no MARKER_NAMES or BODY_NAMES. Export 3D or 6D data from Qualisys.")
        layout = _qualisys_layout(stated, header, lines, range(first, len(lines)), separator, path)
        table, labels = _table(lines, layout, path), [cell.lower() for cell in header]
        if not header and layout.things[0].column:
            labels = ["frame", "time"]
        frame, time = (labels.index(name) if name in labels else None for name in ("frame", "time"))
        rate, given = "".join(stated.get("frequency", [])[:1]), self.guide.rate_hz
        # The time column has too few digits at high rates, so frames are counted if their rate is known.
        if time is not None and (frame is None if _rate(rate) else not given):
            times = _column(table, time)
            if _rate(rate) or (times != times[0]).any():
                return _tracks(table, layout, times, 1.0, "world")
        frames = np.arange(float(len(table.line_numbers))) if frame is None else _column(table, frame)
        return _tracks(table, layout, frames, _period(rate, given, path), "world")


def _is_qualisys_row(cells: list[str]) -> bool:
    """Tell a row of data, even one whose first cell is damaged, from a key with its values."""
    if not cells[0] or number_in(cells[0]) is not None or cells[0].upper() == "NULL":
        return True
    return not cells[0].isidentifier() and number_in("".join(cells[1:2])) is not None


def _qualisys_starts(header: list[str]) -> list[int]:
    """Find `M1 X, M1 Y, M1 Z` of a marker, and `Body X, Y, Z` of a rigid body."""
    return _triples([re.split(r"[ _]", cell.lower())[-1] for cell in header])


def _qualisys_layout(
    stated: dict[str, list[str]], header: list[str], lines: list[str], rows: range, separator: str, path: Path
) -> _Layout:
    bodies = "body_names" in stated
    names = stated["body_names" if bodies else "marker_names"]
    declared = "".join(stated.get("no_of_bodies" if bodies else "no_of_markers", [])[:1])
    count = max(len(names), int(declared) if declared.isdecimal() and len(declared) < 10 else 0)  # some have no name
    limits.check(count, limits.CANDIDATES, "markers", path)
    starts, width = _qualisys_starts(header), len(header)
    headed = [header[at][:-1].strip(" _") for at in starts]
    if not starts or (headed == [""] and count > 1):  # an old header names one body's columns, for all bodies
        sample = [_cells(lines[at], separator) for at in rows[:_SAMPLE_ROWS]]
        size = width - starts[0] if starts else _QUALISYS_BODY_COLUMNS if bodies else 3
        starts, headed, width = _starts_by_width(sample, count, size, path), [], max(map(len, sample))
    columns = itertools.zip_longest(starts, headed, names[: len(starts)], fillvalue="")
    return _Layout([_Thing(own or listed, int(at), 0.001) for at, own, listed in columns], rows, separator, width)


def _starts_by_width(rows: list[list[str]], count: int, size: int, path: Path) -> list[int]:
    """Place `count` things of `size` columns each. Frame and time may precede them, and an empty column follow each."""
    width = max(map(len, rows), default=0)
    for stride in (size + 1, size):
        lead = width - stride * (count - 1) - size
        if count and lead in (0, 2) and (stride == size or not any(any(row[lead + size :: stride]) for row in rows)):
            return [lead + stride * number for number in range(count)]
    raise mtt.DataError(
        f"{path} names {count} markers or bodies, which does not explain its {width} columns. "
        "Export it again with the option that writes a column header."
    )


def _table(lines: list[str], layout: _Layout, path: Path) -> Table:
    limits.check(len(layout.things), limits.CANDIDATES, "markers", path)
    if not layout.things:
        raise NoRecording(f"{path} has no columns X, Y and Z of a position. Export markers or rigid bodies.")
    return table_below(lines, layout.rows, layout.separator, layout.width, path)


def _column(table: Table, column: int) -> Floats:
    return table.numbers([column])[:, 0]


def _tracks(table: Table, layout: _Layout, times: Floats, unit_s: float | None, frame: str) -> Iterator[Track]:
    values = table.numbers([thing.column + axis for thing in layout.things for axis in range(3)])
    names: Counter[str] = Counter()
    any_seen = False
    for number, thing in enumerate(layout.things):
        name = thing.name[:100] or f"column {thing.column + 1}"
        names[name] += 1
        name += f" ({names[name]})" * (names[name] > 1)
        positions = values[:, 3 * number : 3 * number + 3]
        seen = ~np.isnan(positions).all(axis=1) & positions.any(axis=1)  # a hidden marker is empty, or at zero
        broken = seen & ~(np.isfinite(positions).all(axis=1) & np.isfinite(times))
        if broken.any():
            raise mtt.DataError(
                f"{table.path}, line {table.line_numbers[broken.argmax()]}: the frame or a coordinate of "
                f"{name!r} is missing or not finite. Correct or remove that line."
            )
        if seen.any():
            any_seen = True
            yield Track("", times[seen], positions[seen], frame, unit_s, thing.unit, name, candidate=True)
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


def _triples(header: list[str], prefix: str = "") -> list[int]:
    axes = [prefix + axis for axis in "xyz"]
    return [at for at in range(len(header)) if header[at : at + 3] == axes]


def _rate(cell: str) -> float | None:
    rate = number_in(cell)
    return rate if rate is not None and 0.0 < rate < math.inf else None


def _period(stated: str, given_hz: float | None, path: Path) -> float:
    """Return the seconds in a frame, by the rate that the file states, or else by the user's."""
    if rate := _rate(stated) or given_hz:
        return 1 / rate
    fault = f"gives its frame rate as {stated[:40]!r}" if stated else "counts frames, and does not state their rate"
    raise mtt.DataError(f"{path} {fault}. Set ball_source.rate_hz to the frames in a second.")
