"""Arm logs: what the arm was told and what it did, stroke by stroke, in one HDF5 file.

The file holds `angles`, `speeds`, `pressures` and `desired` with all strokes end to end, and `lengths` and `spoiled`
with one entry per stroke. A kill can tear an HDF5 file, so strokes are first appended to a journal beside it, which is
folded in when the writer closes. The reader reads both.
"""

import json
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

import mtt
from mtt import JOINTS, STEP_S, Floats, Indices

FILE_NAME = "arm_log.h5"
FORMAT = 1
MAX_ROWS = 50_000_000  # 139 hours
MAX_VALUES = 24 * MAX_ROWS

_KIND = "mtt arm log"
_TABLES = ("angles", "speeds", "pressures", "desired")
_RECORD = struct.Struct("<III")  # in the journal: the stroke's number, its rows, whether it is spoiled; then the rows


@dataclass(frozen=True)
class ArmLog:
    """One unbroken stretch of motion, a row every 10 ms, as `mtt.ArmState` gives it.

    Row k holds the state at the END of the step during which `desired[k]` was in force: `desired[k]` takes the arm
    from row k - 1 to row k. Row 0 is the state at the start, with the command that was holding it.
    """

    angles: Floats  # (T, joints) rad
    speeds: Floats  # (T, joints) rad/s
    pressures: Floats  # (T, muscles) measured, as shares of each muscle's range
    desired: Floats  # (T, muscles) shares
    spoiled: bool = False  # a deadline was missed or a fault cut it short, so the rows may not be 10 ms apart
    name: str = ""  # of the file that it was read from
    file_rows: Indices | None = None  # (T,) where in that file each row was, counted from 0
    # For a file at another rate: the indices of its own rows, and when each was taken, in steps from row 0.
    samples: tuple[Indices, Floats] | None = None

    def __len__(self) -> int:
        return len(self.angles)

    @property
    def shape(self) -> tuple[int, int]:
        """The arm's numbers of joints and muscles."""
        return self.angles.shape[1], self.pressures.shape[1]

    @classmethod
    def from_rows(cls, rows: Any, spoiled: bool = False, joints: int = JOINTS) -> Self:
        """Build one from rows as `arm_row` gives them."""
        motion, air = np.split(np.array(rows, float), [2 * joints], axis=1)
        (angles, speeds), (pressures, desired) = np.split(motion, 2, axis=1), np.split(air, 2, axis=1)
        return cls(angles, speeds, pressures, desired, spoiled)

    def rows(self) -> Floats:
        return np.hstack([getattr(self, name) for name in _TABLES])

    def part(self, start: int, stop: int | None = None) -> Self:
        """Return these rows as a log of their own."""
        tables = {name: getattr(self, name)[start:stop] for name in _TABLES}
        part = replace(self, **tables, file_rows=None if self.file_rows is None else self.file_rows[start:stop])
        if self.samples is None:
            return part
        (rows, steps), kept = self.samples, range(len(self))[start:stop]
        within = slice(np.searchsorted(steps, kept.start), np.searchsorted(steps, kept.stop - 1, "right"))
        return replace(part, samples=(rows[within], steps[within] - kept.start))


def arm_row(state: mtt.ArmState, arm: int = 0) -> Floats:
    """Return a copy of one arm's angles, speeds, measured and desired pressures, end to end."""
    return np.concatenate([getattr(state, name)[arm] for name in _TABLES])


class ArmLogWriter:
    """Appends strokes to the arm log at `path`, after any that are there. Use it in a `with` block, or call `close`.

    Args:
        notes: Facts about the arm, such as its limits, stored as JSON in the attribute `notes`.
    """

    def __init__(self, path: Path, notes: Mapping[str, Any] | None = None) -> None:
        self.path, self._notes = path, notes
        self._fold()  # what a killed run left
        self.count, self._shape = 0, None
        if path.exists():
            logs, self._shape = _read_file(path)
            self.count = len(logs)

    def append(self, log: ArmLog) -> None:
        with mtt.uninterrupted():
            self._append(log)

    def _append(self, log: ArmLog) -> None:
        if self._shape is None:
            _write_file(self.path, [], log.shape, json.dumps(self._notes or {}))
            self._shape = log.shape
        if log.shape != self._shape:
            raise mtt.DataError(
                f"{self.path} is the log of an arm with {self._shape[0]} joints and {self._shape[1]} muscles, and this "
                f"one has {log.shape[0]} and {log.shape[1]}. Record into a new folder."
            )
        with _journal(self.path).open("ab") as file:
            file.write(_RECORD.pack(self.count, len(log), log.spoiled) + log.rows().astype("<f4").tobytes())
        self.count += 1

    def close(self) -> None:
        with mtt.uninterrupted():
            self._fold()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fold(self) -> None:
        if _journal(self.path).exists() and self.path.exists():
            logs = read_arm_logs(self.path)
            with h5py.File(self.path, "r") as file:
                notes, shape = file.attrs.get("notes", "{}"), _shape_of(file)
            _write_file(self.path, logs, shape, notes)
        _journal(self.path).unlink(missing_ok=True)


def read_arm_logs(path: Path) -> list[ArmLog]:
    """Return every stroke, spoiled ones too, of an arm log or of the run folder that holds one."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.exists():
        raise mtt.DataError(f"There is no arm log at {path}. Record one with: mtt mode=record mode.what=arm")
    logs, shape = _read_file(path)
    logs.extend(list(_read_journal(_journal(path), len(logs), shape)))
    for number, log in enumerate(logs):
        if not np.isfinite(log.rows()).all():
            raise mtt.DataError(f"Stroke {number} of {path} holds values that are not finite. Record it again.")
    return logs


def _journal(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def _read_journal(path: Path, first: int, shape: tuple[int, int]) -> Iterator[ArmLog]:
    """Yield the whole strokes from number `first` on; earlier ones were folded in just before a kill."""
    content, offset = path.read_bytes() if path.exists() else b"", 0
    while offset + _RECORD.size <= len(content):
        number, length, spoiled = _RECORD.unpack_from(content, offset)
        start, offset = offset + _RECORD.size, offset + _RECORD.size + length * 2 * sum(shape) * 4
        if offset <= len(content) and number >= first and length:
            rows = np.frombuffer(content[start:offset], "<f4").reshape(length, -1)
            yield ArmLog.from_rows(rows, bool(spoiled), shape[0])


def _shape_of(file: h5py.File) -> tuple[int, int]:
    (_, joints), (_, muscles) = file["angles"].shape, file["pressures"].shape
    return joints, muscles


def _read_file(path: Path) -> tuple[list[ArmLog], tuple[int, int]]:
    """Return the strokes, and the arm's numbers of joints and muscles."""
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("kind") != _KIND:
                raise mtt.DataError(f"{path} is no arm log of mtt. Give the {FILE_NAME} of a run, or its folder.")
            mtt.check_format({"format": int(file.attrs["format"])}, FORMAT, path)
            if max(len(file[name]) for name in (*_TABLES, "lengths", "spoiled")) > MAX_ROWS:
                raise mtt.DataError(f"{path} has over {MAX_ROWS:,} rows, the most that mtt reads. Split it.")
            lengths, spoiled, shape = file["lengths"][()], file["spoiled"][()], _shape_of(file)
            if 2 * sum(shape) * lengths.sum() > MAX_VALUES:
                raise mtt.DataError(f"{path} has over {MAX_VALUES:,} values, the most that mtt reads. Split it.")
            if [file[name].shape for name in _TABLES] != [(lengths.sum(), width) for width in np.repeat(shape, 2)]:
                raise ValueError("its tables do not fit its strokes' lengths")
            rows = np.hstack([file[name][()] for name in _TABLES])
        strokes = zip(np.split(rows, np.cumsum(lengths))[:-1], spoiled, strict=True)
        return [ArmLog.from_rows(stroke, bool(flag), shape[0]) for stroke, flag in strokes], shape
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise mtt.DataError(f"{path} cannot be read as an arm log: {error}. Give an intact {FILE_NAME}.") from None


def _write_file(path: Path, logs: list[ArmLog], shape: tuple[int, int], notes: str) -> None:
    with mtt.atomic_write(path) as stream, h5py.File(stream.name, "w", locking=False) as file:
        file.attrs.update(kind=_KIND, format=FORMAT, step_s=STEP_S, notes=notes)
        file["lengths"] = np.array([len(log) for log in logs], dtype=np.int64)
        file["spoiled"] = np.array([log.spoiled for log in logs], dtype=np.bool_)
        for name, width in zip(_TABLES, np.repeat(shape, 2), strict=True):
            file[name] = np.concatenate([np.empty((0, width)), *(getattr(log, name) for log in logs)], dtype=np.float32)
