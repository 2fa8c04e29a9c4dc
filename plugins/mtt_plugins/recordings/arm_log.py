"""Arm logs: what the arm was told and what it did, stroke by stroke, in one HDF5 file.

The file holds `angles`, `speeds`, `pressures` and `desired` with all strokes end to end, and `lengths` and `spoiled`
with one entry per stroke. A kill can tear an HDF5 file, so strokes are first appended to a journal beside it, which is
folded in when the writer closes. The reader reads both.
"""

import json
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, Floats

FILE_NAME = "arm_log.h5"
FORMAT = 1
MAX_ROWS = 50_000_000  # 139 hours

_KIND = "mtt arm log"
_WIDTHS = {"angles": JOINTS, "speeds": JOINTS, "pressures": MUSCLES, "desired": MUSCLES}
_ROW_BYTES = 4 * sum(_WIDTHS.values())
_RECORD = struct.Struct("<III")  # in the journal: the stroke's number, its rows, whether it is spoiled; then the rows


@dataclass(frozen=True)
class ArmLog:
    """One unbroken stretch of motion, a row every 10 ms, as `mtt.ArmState` gives it.

    Row k holds the state at the END of the step during which `desired[k]` was in force: `desired[k]` takes the arm
    from row k - 1 to row k. Row 0 is the state at the start, with the command that was holding it.
    """

    angles: Floats  # (T, 4) rad
    speeds: Floats  # (T, 4) rad/s
    pressures: Floats  # (T, 8) measured, as shares of each muscle's range
    desired: Floats  # (T, 8) shares
    spoiled: bool = False  # a deadline was missed or a fault cut it short, so the rows may not be 10 ms apart

    def __len__(self) -> int:
        return len(self.angles)

    @classmethod
    def from_rows(cls, rows: Any, spoiled: bool = False) -> Self:
        """Build one from (T, 24) rows, as `arm_row` gives them."""
        angles, speeds, pressures, desired = np.split(np.array(rows, float), np.cumsum([*_WIDTHS.values()])[:-1], 1)
        return cls(angles, speeds, pressures, desired, spoiled)

    def rows(self) -> Floats:
        return np.hstack([getattr(self, name) for name in _WIDTHS])


def arm_row(state: mtt.ArmState, arm: int = 0) -> Floats:
    """Return a (24,) copy of one arm's angles, speeds, measured and desired pressures."""
    return np.concatenate([getattr(state, name)[arm] for name in _WIDTHS])


class ArmLogWriter:
    """Appends strokes to the arm log at `path`, after any that are there. Use it in a `with` block, or call `close`.

    Args:
        notes: Facts about the arm, such as its limits, stored as JSON in the attribute `notes`.
    """

    def __init__(self, path: Path, notes: Mapping[str, Any] | None = None) -> None:
        self.path, self._notes = path, notes
        self._fold()  # what a killed run left
        self.count = len(_read_file(path)) if path.exists() else 0

    def append(self, log: ArmLog) -> None:
        if not self.path.exists():
            _write_file(self.path, [], json.dumps(self._notes or {}))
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
                notes = file.attrs.get("notes", "{}")
            _write_file(self.path, logs, notes)
        _journal(self.path).unlink(missing_ok=True)


def read_arm_logs(path: Path) -> list[ArmLog]:
    """Return every stroke, spoiled ones too, of an arm log or of the run folder that holds one."""
    path = path / FILE_NAME if path.is_dir() else path
    if not path.exists():
        raise mtt.DataError(f"There is no arm log at {path}. Record one with: mtt mode=record mode.what=arm")
    logs = _read_file(path)
    logs.extend(list(_read_journal(_journal(path), len(logs))))
    for number, log in enumerate(logs):
        if not np.isfinite(log.rows()).all():
            raise mtt.DataError(f"Stroke {number} of {path} holds values that are not finite. Record it again.")
    return logs


def _journal(path: Path) -> Path:
    return path.with_name(path.name + ".journal")


def _read_journal(path: Path, first: int) -> Iterator[ArmLog]:
    """Yield the whole strokes from number `first` on; earlier ones were folded in just before a kill."""
    content, offset = path.read_bytes() if path.exists() else b"", 0
    while offset + _RECORD.size <= len(content):
        number, length, spoiled = _RECORD.unpack_from(content, offset)
        start, offset = offset + _RECORD.size, offset + _RECORD.size + length * _ROW_BYTES
        if offset <= len(content) and number >= first and length:
            yield ArmLog.from_rows(np.frombuffer(content[start:offset], "<f4").reshape(length, -1), bool(spoiled))


def _read_file(path: Path) -> list[ArmLog]:
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("kind") != _KIND:
                raise mtt.DataError(f"{path} is no arm log of mtt. Give the {FILE_NAME} of a run, or its folder.")
            mtt.check_format({"format": int(file.attrs["format"])}, FORMAT, path)
            if max(len(file[name]) for name in (*_WIDTHS, "lengths", "spoiled")) > MAX_ROWS:
                raise mtt.DataError(f"{path} has over {MAX_ROWS:,} rows, the most that mtt reads. Split it.")
            lengths, spoiled = file["lengths"][()], file["spoiled"][()]
            if any(file[name].shape != (lengths.sum(), width) for name, width in _WIDTHS.items()):
                raise ValueError("its tables do not fit its strokes' lengths")
            rows = np.hstack([file[name][()] for name in _WIDTHS])
        strokes = np.split(rows, np.cumsum(lengths))[:-1]
        return [ArmLog.from_rows(stroke, bool(flag)) for stroke, flag in zip(strokes, spoiled, strict=True)]
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise mtt.DataError(f"{path} cannot be read as an arm log: {error}. Give an intact {FILE_NAME}.") from None


def _write_file(path: Path, logs: list[ArmLog], notes: str) -> None:
    with mtt.atomic_write(path) as stream, h5py.File(stream.name, "w", locking=False) as file:
        file.attrs.update(kind=_KIND, format=FORMAT, step_s=STEP_S, notes=notes)
        file["lengths"] = np.array([len(log) for log in logs], dtype=np.int64)
        file["spoiled"] = np.array([log.spoiled for log in logs], dtype=np.bool_)
        for name, width in _WIDTHS.items():
            file[name] = np.concatenate([np.empty((0, width)), *(getattr(log, name) for log in logs)], dtype=np.float32)
