"""The lab's one-throw JSON files, and DeepMind's lists of launch states."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.samples import require_finite, velocity_notes
from mtt_plugins.recordings.formats.text import head_text, json_start, read_json

ROW_S = 0.01  # the files have no stamps; this is what the lab assumes
STATE_KEYS = [f"{quantity}_{axis}" for quantity in ("pos", "vel", "w_vel") for axis in "xyz"]


class LabJsonReader:
    """`{"ob": [[x, y, z, vx, vy, vz], ...]}`"""

    def recognises(self, path: Path, head: bytes) -> bool:
        return _opens_with("{", path, head)

    def read(self, path: Path) -> Iterator[Track]:
        content = _lower_keys(read_json(path))
        for value in content.values():
            if value is not content.get("ob"):
                _check_nesting(value, path)
        if "ob" not in content:
            raise mtt.DataError(f'{path} has no key "ob", so it is no throw. Repair the file, or move it away.')
        rows = _matrix(content["ob"], (3, 6))
        if rows is None:
            _check_nesting(content, path)
            raise mtt.DataError(
                f'{path}: "ob" is not a list of rows [x, y, z, vx, vy, vz] of numbers{_first_fault(content["ob"])}. '
                "Repair the file, or move it away."
            )
        require_finite(rows, path)
        notes = velocity_notes(rows[:, 3:]) if rows.shape[1] == 6 else ()
        yield Track("", np.arange(float(len(rows))), rows[:, :3], "legacy", time_unit_s=ROW_S, notes=notes)


class DeepMindReader:
    """`[{"id": 0, "pos_x": ..., "vel_x": ..., "w_vel_x": ..., ...}, ...]`"""

    def recognises(self, path: Path, head: bytes) -> bool:
        return _opens_with("[", path, head)

    def read(self, path: Path) -> Iterator[Track]:
        content = read_json(path)
        limits.check(len(content), limits.THROWS, "throws", path)
        for number, entry in enumerate(content):
            values = _lower_keys(entry) if isinstance(entry, dict) else {}
            state = _matrix([[values.get(key) for key in STATE_KEYS]], (9,))
            if state is None or len(values) > len(STATE_KEYS) + 1:
                _check_nesting(entry, path)
            if state is None or not np.isfinite(state).all():
                raise mtt.DataError(
                    f"{path}: entry {number} is not a launch state with finite numbers for {', '.join(STATE_KEYS)}. "
                    "Repair or remove it."
                )
            vectors, notes = state.reshape(3, 3), []
            if vectors[1, 1] > 0.0:  # the other player's ball; the origin is the table's centre, so a turn is exact
                vectors, notes = vectors * (-1.0, -1.0, 1.0), ["turned by 180°: it flew away from the arm"]
            name = str(values.get("id", number))[:100]
            launch = {"velocity": vectors[1], "spin": vectors[2], "notes": tuple(notes), "constant_law": True}
            yield Track(name, np.zeros(1), vectors[:1], **launch)


def _opens_with(bracket: str, path: Path, head: bytes) -> bool:
    text = head_text(head)
    start = json_start(text, path) if bracket in text else None  # a table is not searched line by line
    return start is not None and text[start] == bracket


def _lower_keys(content: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower(): value for key, value in content.items()}


def _matrix(rows: Any, widths: tuple[int, ...]) -> Floats | None:
    """Return a list of equal lists of numbers as an array; None for anything else, such as text or true."""
    if not isinstance(rows, list) or set(map(type, rows)) != {list}:
        return None
    cells = list(itertools.chain.from_iterable(rows))
    if len(set(map(len, rows))) > 1 or len(rows[0]) not in widths or not set(map(type, cells)) <= {int, float}:
        return None
    try:
        return np.array(cells, dtype=np.float64).reshape(len(rows), -1)
    except OverflowError:
        return None


def _first_fault(rows: Any) -> str:
    for number, row in enumerate(rows if isinstance(rows, list) else (), start=1):
        if _matrix([rows[0], row], (3, 6)) is None:
            return f"; row {number} is {json.dumps(row)[:120]}"
    return ""


def _check_nesting(value: Any, path: Path, depth: int = 1) -> None:
    if isinstance(value, list | dict):
        limits.check(depth, limits.NESTING, "levels of nesting", path)
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, path, depth + 1)
