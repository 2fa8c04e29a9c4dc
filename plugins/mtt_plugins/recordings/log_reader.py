"""tennicam logs, and robot-and-ball logs: a Python tuple on each line, matched as text and never evaluated."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mtt
from mtt import Track
from mtt_plugins.recordings.samples import velocity_notes
from mtt_plugins.recordings.text import decode, read_lines

_NUMBER = r"[-+]?(?:[\d.]+(?:[eE][-+]?\d+)?|nan|inf)"
_VECTOR = rf"[\[(]({_NUMBER}),({_NUMBER}),({_NUMBER})[\])]"
_BALL = rf"\((-?\d{{1,20}}),({_NUMBER}),{_VECTOR},{_VECTOR}\)"
_JOINTS = rf"[\[(]{_NUMBER}(?:,{_NUMBER})*[\])]"
_LINE = re.compile(rf"(\()?{_BALL}(?(1),\({_NUMBER}(?:,{_JOINTS})+\)\))")
_START = re.compile(r"^ *\( *\(? *-?\d+ *, *-?\d[\d.e+]* *, *[\[(]", re.MULTILINE)


class BallLogReader:
    """`(ball_id, ns, [x, y, z], [vx, vy, vz])`, alone or paired with `(ns, angles, speeds)` of the robot."""

    def recognises(self, path: Path, head: bytes) -> bool:
        return _START.search("\n".join(decode(head).strip().splitlines()[:5])) is not None

    def read(self, path: Path) -> Iterator[Track]:
        rows: list[list[float]] = []
        stale = repeats = 0
        previous = None
        for number, line in enumerate(read_lines(path), start=1):
            packed = "".join(line.split())
            is_title = not (rows or stale or packed.startswith("("))
            if not packed or packed.startswith("#") or is_title:
                continue
            match = _LINE.fullmatch(packed)
            if match and match[2].startswith("-"):  # no ball: the rest is left over from an earlier one
                stale += 1
            elif match and match.group(2, 3) == previous:
                repeats += 1
            else:
                rows.append(_values(match, f"{path}, line {number}"))
                previous = match and match.group(2, 3)
        if not rows:
            raise mtt.DataError(f"{path} holds no detection of a ball. Move it away.")
        table = np.array(rows)
        counts = {"stale lines ignored": stale, "repeated lines ignored": repeats}
        notes = (*(f"{what}: {count}" for what, count in counts.items() if count), *velocity_notes(table[:, 4:]))
        yield Track("", table[:, 0], table[:, 1:4], "lab", time_unit_s=1e-9, notes=notes)


def _values(match: re.Match[str] | None, where: str) -> list[float]:
    try:
        values = [float(value) for value in match.groups()[2:]] if match else []
    except ValueError:
        values = []
    if not values or not np.isfinite(sum(values)):
        raise mtt.DataError(
            f"{where}: not (ball_id, time_ns, [x, y, z], [vx, vy, vz]) with finite numbers, alone or paired with "
            "the robot's state. Correct or remove that line."
        )
    return values
