"""Read the arm logs in files and folders of any format, cut where an arm seems to jump."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

import mtt
from mtt import STEP_S
from mtt_plugins.recordings.arm_formats.lab_strokes import read_lab_stroke
from mtt_plugins.recordings.arm_formats.own_tables import Columns, read_own_table
from mtt_plugins.recordings.arm_formats.tables import Ranges, read_stroke_table
from mtt_plugins.recordings.arm_log import FILE_NAME, MAX_ROWS, ArmLog, read_arm_logs
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.text import decode

LAB_ACTION_GAIN = 0.25  # fits the paper's published training run best
# A joint jumps if it moves this much further in a step than in both its neighbours, or this far in all.
SUDDEN, FURTHEST = np.radians(15.0), np.radians(40.0)
JUMPS_NAMED = 3

_LOG_NAME = re.compile(r"\.(h5|hdf5|csv|tsv|json)$|^\d{8}-\d{6}(\.txt)?$", re.IGNORECASE)
_PICKLE_NAME = re.compile(r"\.(pkl|pickle)$", re.IGNORECASE)
_PASSED_OVER = re.compile(r"^(\.|~\$|readme|licen[cs]e)", re.IGNORECASE)
_HDF5_START, _PICKLE_START = b"\x89HDF", (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_LAB_KEY = re.compile(r'"\s*(ob|action)\s*"\s*:', re.IGNORECASE)


@dataclass
class Logs:
    strokes: list[ArmLog] = field(default_factory=list)  # by file name, and so by time
    jumps: list[tuple[str, int]] = field(default_factory=list)  # the file and the row that each one led to
    rebuilt: bool = False  # some desired pressures were rebuilt from actions


def read_logs(
    paths: Sequence[Path],
    action_gain: float = LAB_ACTION_GAIN,
    ranges: Ranges | None = None,
    copies: bool = False,
    columns: Columns | None = None,
) -> Logs:
    """Return the strokes in these files and folders.

    Args:
        action_gain: With which the desired pressures of the lab's strokes are rebuilt.
        ranges: For tables whose pressures are raw counts.
        copies: Keep strokes that equal earlier ones. A fit must not: one could be fitted to, and the other held out.
        columns: What the columns of tables hold, if they are in none of mtt's layouts.
    """
    found, rows = Logs(), 0
    files = list(dict.fromkeys(file for path in paths for file in _files(path)))
    clash = len({file.name for file in files}) < len(files)
    common = os.path.commonpath([file.absolute() for file in files])
    for file in files:
        name = file.absolute().relative_to(common).as_posix() if clash else file.name
        for log in _read(file, name, action_gain, ranges, columns, found):
            found.strokes += _without_jumps(replace(log, name=name), found.jumps)
            rows += len(log)
            limits.check(rows, MAX_ROWS, "rows", "mode.logs")
    for log in found.strokes:
        if log.shape != (first := found.strokes[0]).shape:
            raise mtt.DataError(
                f"{log.name} has {log.shape[0]} joints and {log.shape[1]} muscles, but {first.name} has "
                f"{first.shape[0]} and {first.shape[1]}. Give the logs of one arm."
            )
    if found.jumps:
        named = ", ".join(f"{name} at row {row}" for name, row in found.jumps[:JUMPS_NAMED])
        more = f" and {len(found.jumps) - JUMPS_NAMED:,} more" * (len(found.jumps) > JUMPS_NAMED)
        mtt.log.warning(f"Cut the logs at each jump that no arm can make: {named}{more}.")
    if not copies:
        distinct: dict[bytes, ArmLog] = {}
        for log in found.strokes:
            distinct.setdefault(log.rows().tobytes(), log)
        if len(distinct) < len(found.strokes):
            mtt.log.warning(f"Left out {len(found.strokes) - len(distinct)} strokes that are copies of others.")
        found.strokes = list(distinct.values())
    return found


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise mtt.DataError(f"mode.logs names {path}, which does not exist. Give an arm log, a CSV file or a folder.")
    if not path.is_dir():
        return [path]
    if (path / FILE_NAME).exists():  # a run's folder, whose CSV files are no strokes
        return [path / FILE_NAME]
    entries = sorted(path.glob("*"))
    limits.check(len(entries), limits.FILES, "files", path)
    entries = [entry for entry in entries if entry.is_file() and not _PASSED_OVER.match(entry.name)]
    # The lab's strokes have no suffix, so one that was renamed is known by its content.
    files = [entry for entry in entries if _LOG_NAME.search(entry.name) or _LAB_KEY.search(decode(_head(entry)))]
    files = [file for file in files if file.suffix.lower() != ".json" or not _is_limits(file)]
    files = files or [entry for entry in entries if _PICKLE_NAME.search(entry.name)]  # for the advice
    if not files:
        raise mtt.DataError(
            f"{path} holds no arm log, no CSV file and none of the lab's strokes; folders in it are not searched. "
            "Record one with: mtt mode=record mode.what=arm"
        )
    return files


def _is_limits(file: Path) -> bool:
    return "_pressures_a" in decode(_head(file)).lower()


def _head(file: Path) -> bytes:
    try:
        if not file.is_file():
            raise mtt.DataError(f"{file} is not a regular file. Save the log to one first.")
        with file.open("rb") as stream:
            return stream.read(4096)
    except OSError as error:
        raise mtt.DataError(f"{file} cannot be read: {error.strerror}. Check its permissions.") from None


def _read(
    file: Path, name: str, action_gain: float, ranges: Ranges | None, columns: Columns | None, found: Logs
) -> Iterator[ArmLog]:
    head = _head(file)
    if head.startswith(_PICKLE_START):
        raise mtt.DataError(
            f"{file} is a pickle, which can run any code when opened, so mtt does not open it. If you trust it, save "
            "it as CSV: pandas.read_pickle(FILE).to_csv(NEW_FILE)."
        )
    if head.startswith(_HDF5_START) or file.suffix.lower() in (".h5", ".hdf5"):
        first = 0
        for log in read_arm_logs(file):
            yield replace(log, file_rows=np.arange(first, first + len(log)))
            first += len(log)
    elif _LAB_KEY.search(text := decode(head)) or text.lstrip().startswith(("{", "[")):
        log, jumped = read_lab_stroke(file, action_gain)
        found.rebuilt = True
        found.jumps += [(name, len(log) + 1)] * jumped
        yield log
    else:
        yield from read_stroke_table(file, ranges) if columns is None else read_own_table(file, columns)


def _without_jumps(log: ArmLog, jumps: list[tuple[str, int]]) -> list[ArmLog]:
    """Return the stretches between a log's jumps, less those of a single row, and add the jumps to `jumps`."""
    if log.spoiled or len(log) < 3 or log.file_rows is None:  # a spoiled log is known to have gaps
        return [log]
    steps = np.diff(log.angles, axis=0)
    changes = np.pad(np.abs(np.diff(steps, axis=0)), ((1, 1), (0, 0)), constant_values=np.inf)
    sudden = (np.minimum(changes[:-1], changes[1:]) > SUDDEN) & (np.abs(steps) > SUDDEN / 2)
    starts = np.flatnonzero((sudden | (np.abs(steps) > FURTHEST)).any(axis=1)) + 1
    jumps += [(log.name, int(log.file_rows[start])) for start in starts]
    parts = [log.part(start, stop) for start, stop in zip([0, *starts], [*starts, len(log)], strict=True)]
    for part in parts[1:]:
        if len(part) > 1:  # its first speed was taken across the jump
            part.speeds[0] = (part.angles[1] - part.angles[0]) / STEP_S
    return [part for part in parts if len(part) > 1]
