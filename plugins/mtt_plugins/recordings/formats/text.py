"""Text files as people save them: any usual encoding, and tables with any usual separator and decimal mark."""

import codecs
import csv
import functools
import itertools
import math
import operator
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydantic_core

import mtt
from mtt import Floats, Indices
from mtt_plugins.recordings.formats import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = "\t;|, "  # the first wins a tie; a comma comes late, since it may be the decimal mark
_BLANK = " \t;|,\"'\xa0\x1a"
_MISSING = frozenset(("", "na", "n/a", "#n/a", "null", "none"))
_UNIT = re.compile(r"\s*[(\[]\s*(.*?)\s*[)\]]$")
_UNIT_ROW_CELL = re.compile(r"[(\[]?(|-|[mµμun]?s|sec|[cm]?m|rad|deg|°|bar|k?pa|%|pct)(/s)?[)\]]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]|#{3,}[\t;,|] ?-?\d)")  # but not a spreadsheet's error in the first cell
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")  # 1,234 may be one or a thousand
_JSON_START = re.compile(r'^[ \t]*(\{\s*["}]|\[\s*[\[{\]])', re.MULTILINE)
_TOP_ROWS = 60  # a header is looked for this far down
_SAMPLE_ROWS = 8  # enough to show the separator
_CHUNK_ROWS = 500  # few enough to stay in the processor's cache
_PLAIN_CELLS = 50_000  # likewise


def decode(data: bytes) -> str:
    """Return the text in UTF-8, UTF-16 or UTF-32, with or without a mark; else in the Windows code page."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:8]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    if encoding is not None:
        return data.decode(encoding, errors="replace").lstrip("\ufeff")
    try:
        return data.decode().lstrip("\ufeff")
    except UnicodeDecodeError:
        # Digits and separators are the same in every such code page; only a name can come out wrong.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


@functools.lru_cache(maxsize=1)
def head_text(head: bytes) -> str:
    """Return the beginning of a file as text. Each reader asks for it in turn."""
    return decode(head).replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """Return a file's text with "\\n" line ends, or raise `DataError`."""
    try:
        limits.check(path.stat().st_size, limits.TEXT_BYTES, "bytes", path)
        text = decode(path.read_bytes())
    except OSError as error:
        raise mtt.DataError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_lines(path: Path, longest: int = limits.LINE_CHARACTERS) -> list[str]:
    lines = read_text(path).split("\n")
    limits.check(max(map(len, lines)), longest, "characters in a line", path)
    return lines


def json_start(text: str, path: Path) -> int | None:
    """Return where a JSON object, or a list of those or of lists, begins. A .json file may have a title above it."""
    match = _JSON_START.search(text)
    if match is None or (text[: match.start()].strip() and path.suffix.lower() != ".json"):
        return None
    return match.start(1)


def read_json(path: Path) -> Any:
    """Return a JSON file's content, or raise `DataError`. NaN and Infinity are let through."""
    text = read_text(path)
    if start := json_start(text, path):
        text = "\n" * text.count("\n", 0, start) + text[start:]  # errors keep their line numbers
    try:
        return pydantic_core.from_json(text)  # several times faster than the json module on numbers
    except ValueError as error:
        if "recursion limit" in str(error):
            limits.check(limits.NESTING + 1, limits.NESTING, "levels of nesting", path)
        raise mtt.DataError(f"{path} is not valid JSON: {error}. Repair the file, or move it away.") from None


@dataclass(frozen=True)
class Table:
    """A table of numbers. Titles, comments and empty rows are gone; cells are converted on request."""

    path: Path
    names: tuple[str, ...]  # of the columns: lower case, "_" for spaces and signs, no unit; () without a header
    units: tuple[str, ...]  # of the columns, from "x [mm]", "x (mm)" or a row of units: lower case; "" if none
    width: int
    line_numbers: Indices  # (N,) of the rows in the file, from 1
    _rows: list[str]
    _separator: str
    header: tuple[str, ...] = ()  # the names as they are written
    title: str = ""  # the last line above the numbers, if there is any

    def first_rows(self, count: int) -> list[list[str]]:
        return [cells[: self.width] for cells in split_rows(self._rows[:count], self._separator)]

    def describe_header(self) -> str:
        if self.names:
            return f"its header is {', '.join(name.strip() for name in self.header or self.names)[:200]}"
        if self.title:
            return f"the line above its {self.width} columns of numbers is {self.title[:200]!r}"
        return f"it has {self.width} columns and no header"

    def find(self, *names: str) -> int | None:
        """Return the column with the first of `names` that the header has, or None."""
        for name in names:
            if self.names.count(name) > 1:
                raise mtt.DataError(f"{self.path} has more than one column named {name!r}. Rename all but one.")
            if name in self.names:
                return self.names.index(name)
        return None

    def labels(self, column: int) -> list[str]:
        """Return a column's cells as text."""
        separator = self._separator
        if self._is_even and separator != " ":
            cells = [row.split(separator, column + 1)[column] for row in self._rows]
        else:
            cells = [cell for _, columns in self._chunks() for cell in columns[column]]
        tidy = {cell: " ".join(cell.split()) for cell in set(cells)}
        return [tidy[cell] for cell in cells]

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Return (N, len(columns)) values, NaN for an empty cell. Any other cell that is no number is an error."""
        limits.check(len(self._rows) * len(columns), limits.CELLS, "numbers", self.path)
        values = self._plain_numbers(columns)
        if values is None:
            values = self._any_numbers(columns)
        self._refuse_thousands(columns, values)
        return values

    @functools.cached_property
    def _is_even(self) -> bool:
        """Whether every row has just the cells that are due, and none is quoted."""
        counts = set(map(str.count, self._rows, itertools.repeat(self._separator)))
        return counts == {self.width - 1} and not any(map(operator.contains, self._rows, itertools.repeat('"')))

    def _plain_numbers(self, columns: Sequence[int]) -> Floats | None:
        """Read a table that has nothing odd about it with numpy's parser, which is several times faster."""
        if not self._is_even or self._separator == " ":
            return None
        values, separator, marks = np.empty((len(self._rows), len(columns))), self._separator, set()
        step = max(_PLAIN_CELLS // self.width, 1)
        for start in range(0, len(self._rows), step):
            rows = self._rows[start : start + step]
            text = "\n" + "\n".join(rows) + "\n"
            marks |= {mark for mark in ".," if mark != separator and mark in text}
            if len(marks) == 2:
                return None
            tidy = text.replace(",", ".") if "," in marks else text
            for gap in (separator * 2, separator * 2, separator + "\n", "\n" + separator):
                tidy = tidy.replace(gap, f"{gap[0]}nan{gap[1]}")
            rows = rows if tidy == text else tidy[1:-1].split("\n")
            try:
                values[start : start + step] = np.loadtxt(
                    rows, delimiter=separator, usecols=columns, comments=None, ndmin=2
                )
            except ValueError:
                return None
        return values

    def _any_numbers(self, columns: Sequence[int]) -> Floats:
        values = np.empty((len(self._rows), len(columns)))
        marks: dict[str, tuple[int, str]] = {}  # the first line and cell with each decimal mark
        for start, cells in self._chunks():
            for place, column in enumerate(columns):
                joined = "\n".join(cells[column])
                for mark in ".,":
                    if mark not in marks and mark in joined:
                        row = next(row for row, cell in enumerate(cells[column]) if mark in cell)
                        marks[mark] = self.line_numbers[start + row], cells[column][row]
                try:
                    if "_" in joined:  # Python reads 1_0 as 10
                        raise ValueError
                    numbers = list(map(float, joined.replace(",", ".").split("\n")))
                except ValueError:
                    numbers = [self._cell(cell, start + row, column) for row, cell in enumerate(cells[column])]
                values[start : start + len(numbers), place] = numbers
        if len(marks) == 2:
            found = " and ".join(f"{cell!r} on line {line}" for line, cell in marks.values())
            raise mtt.DataError(
                f"{self.path} has {found}, so its decimal mark is unclear. "
                "Save it with one decimal mark and no thousands separators."
            )
        return values

    def _refuse_thousands(self, columns: Sequence[int], values: Floats) -> None:
        """Refuse a column that holds hundreds without a mark, beside marks that could all separate thousands."""
        sizes = np.abs(values)
        whole = np.floor(sizes) == sizes
        hundreds = whole & (sizes >= 100) & (sizes < 1000)
        if not hundreds.any():
            return
        with np.errstate(invalid="ignore", over="ignore"):
            marked = ~whole & np.isfinite(sizes)
            other = marked & ((sizes < 1) | (sizes > 1000) | (np.abs(1000 * sizes - np.round(1000 * sizes)) > 1e-6))
        doubted = set()
        for place in np.flatnonzero(hundreds.any(axis=0) & marked.any(axis=0) & ~other.any(axis=0)).tolist():
            rows = split_rows([self._rows[row] for row in np.flatnonzero(hundreds[:, place])[:100]], self._separator)
            if any(len(cells[columns[place]].strip(" -")) == 3 for cells in rows):
                doubted.add(columns[place])
        examples: dict[int, tuple[int, str]] = {}
        for start, cells in self._chunks() if doubted else ():
            for column in list(doubted):
                for row, cell in enumerate(cells[column]):
                    if _GROUPED.fullmatch(cell):
                        examples.setdefault(column, (self.line_numbers[start + row], cell))
                    elif "." in cell or "," in cell:
                        doubted.remove(column)
                        break
        for line, cell in sorted(examples[column] for column in doubted & set(examples)):
            raise mtt.DataError(
                f"{self.path} has {cell!r} on line {line}, which may be a decimal or a number of thousands. "
                "Save it without thousands separators."
            )

    def _cell(self, cell: str, row: int, column: int) -> float:
        value = math.nan if cell.strip().lower() in _MISSING else number_in(cell)
        if value is None:
            name = repr(self.names[column]) if self.names else column + 1
            raise mtt.DataError(
                f"{self.path}, line {self.line_numbers[row]}: {cell[:40]!r} in column {name} is not a number. "
                "Correct or remove that line."
            )
        return value

    def _chunks(self) -> Iterator[tuple[int, list[tuple[str, ...]]]]:
        for start in range(0, len(self._rows), _CHUNK_ROWS):
            yield start, self._columns_from(start) if start else self._first_chunk

    @functools.cached_property
    def _first_chunk(self) -> list[tuple[str, ...]]:
        """Kept, since it is the whole of a file with one throw, whose labels and numbers are both asked for."""
        return self._columns_from(0)

    def _columns_from(self, start: int) -> list[tuple[str, ...]]:
        rows = split_rows(self._rows[start : start + _CHUNK_ROWS], self._separator)
        if set(map(len, rows)) != {self.width}:
            for row, cells in enumerate(rows):
                if len(cells) < self.width or "".join(cells[self.width :]).strip():
                    raise mtt.DataError(
                        f"{self.path}, line {self.line_numbers[start + row]}: {len(cells)} cells where "
                        f"{self.width} are due. Correct or remove that line; decimal commas need ; between cells."
                    )
        return list(zip(*rows, strict=False))


def read_table(path: Path) -> Table:
    """Read a CSV or TSV file of mostly numbers, or raise `DataError`."""
    table = parse_table(read_lines(path), path)
    if table is None:
        raise mtt.DataError(f"{path} holds no table of numbers. Save it as CSV, with a row for each sample.")
    return table


def table_below(lines: list[str], rows: range, separator: str, width: int, path: Path) -> Table:
    """Return the table in some of a file's lines, for a format with a header of its own. Rows may stop short."""
    body = [number for number in rows if lines[number].lstrip(_BLANK)]
    padded = [lines[number] for number in body]
    for row, count in enumerate(map(str.count, padded, itertools.repeat(separator))):
        if count != width - 1:
            line = padded[row].rstrip(separator + " ")
            padded[row] = line + separator * (width - 1 - (0 if '"' in line else line.count(separator)))
    if not body:
        raise mtt.DataError(f"{path} has no rows below its header. Export it again.")
    return Table(path, (), (), width, np.array(body) + 1, padded, separator)


def parse_table(lines: list[str], path: Path) -> Table | None:
    """Find the table in a file's lines, or return None if there is none."""
    kept = [number for number, line in enumerate(lines) if line.lstrip(_BLANK)]
    plain = (line for line in map(lines.__getitem__, kept) if line[0] != "#" or not _is_comment(line))
    sample = list(itertools.islice(plain, 2 * _TOP_ROWS))
    sample = sample[:: -(len(sample) // _SAMPLE_ROWS + 1)]
    joined = "".join(sample)
    numbers = {mark: _usual_numbers(sample, mark) for mark in _SEPARATORS if mark in joined}
    if numbers.get("\t", 0) > 2:
        numbers.pop(" ", None)  # it would also count a number within a name
    separator, usual = max(numbers.items(), key=lambda item: item[1], default=("", 0))
    if usual < 2:
        return None
    top = [lines[number] for number in kept[: 3 * _TOP_ROWS]]
    rows = []
    for line in top:
        rows += split_rows([line.lstrip("# ") if _is_comment(line) else line], separator)
        if not _is_comment(line) and 2 * _count_numbers(rows[-1]) > usual:
            break
    else:
        return None
    first = len(rows) - 1
    # The header is the nearest row above that fills most columns, so it may be a comment or have one below it.
    above = [row for row in range(first) if 2 * len(_filled(rows[row])) > usual]
    above = [row for row in above if not _is_comment(top[row])] or above
    while len(above) > 1 and _count_numbers(rows[above[-1]]):
        first = above.pop()  # a sample with cells missing
    unit_row = rows[above.pop()] if len(above) > 1 and all(map(_is_unit, rows[above[-1]])) else []
    header = rows[above[-1]] if above else []
    while header and not header[-1].strip():
        header = header[:-1]
    repeats = {top[above[-1]]} if above else set()  # files joined end to end repeat their header
    body = [number for number in kept[first:] if lines[number] not in repeats]
    body = [number for number in body if lines[number][0] != "#" or not _is_comment(lines[number])]
    parts = [name_and_unit(cell, unit) for cell, unit in zip(header, [*unit_row, *[""] * len(header)], strict=False)]
    names, units = tuple(name for name, _ in parts), tuple(unit for _, unit in parts)
    width = len(header) or max(place for place, cell in enumerate(rows[first], start=1) if cell.strip())
    cells, title = [lines[number] for number in body], top[first - 1] if first else ""
    return Table(path, names, units, width, np.array(body) + 1, cells, separator, tuple(header), title)


def _usual_numbers(lines: list[str], separator: str) -> int:
    """Return how many numbers the fuller lines hold, if split at this separator."""
    return sorted(map(_count_numbers, split_rows(lines, separator)))[len(lines) * 3 // 4]


def _is_comment(line: str) -> bool:
    return line[0] == "#" and _COMMENT.match(line) is not None


def split_rows(lines: list[str], separator: str) -> list[list[str]]:
    if '"' not in "".join(lines):
        return [line.split(None if separator == " " else separator) for line in lines]
    # Line by line, so that a stray quote cannot swallow the rows below it.
    return [_split_quoted(line.strip(" ").replace("\0", "\ufffd"), separator) for line in lines]


def _split_quoted(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a stray quote has made one huge cell of a long row
        return line.split(separator)


def number_in(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def _count_numbers(cells: list[str]) -> int:
    return len(cells) - list(map(number_in, cells)).count(None)


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell.strip()]


def _is_unit(cell: str) -> bool:
    return _UNIT_ROW_CELL.fullmatch(cell.strip()) is not None


@functools.lru_cache(maxsize=1024)
def name_and_unit(cell: str, unit: str = "") -> tuple[str, str]:
    """Return a header's cell as `Table.names` and `Table.units` have it."""
    name = cell.strip().lower()[:200]
    if match := _UNIT.search(name):
        name, unit = name[: match.start()], match[1]
    return re.sub(r"[\W_]+", "_", name).strip("_"), unit.strip("()[] ").lower()
