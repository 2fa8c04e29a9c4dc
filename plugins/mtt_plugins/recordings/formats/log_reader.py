"""tennicam logs, and robot-and-ball logs: a Python tuple on each line, parsed as JSON and never evaluated."""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

import mtt
from mtt import Track
from mtt_plugins.recordings.formats.samples import velocity_notes
from mtt_plugins.recordings.formats.text import head_text, read_lines

_Vector = tuple[float, float, float]
_Ball = tuple[int, float, _Vector, _Vector]  # a float holds Unix time to 0.3 µs, finer than any tracker's stamps
_BALL = TypeAdapter(_Ball, config=ConfigDict(strict=True)).validator
_BALL_AND_ROBOT = TypeAdapter(tuple[_Ball, list[Any]], config=ConfigDict(strict=True)).validator
_START = re.compile(r"\s*\( *\(? *-?\d+ *, *-?\d[\d.e+]* *, *[\[(]")


class BallLogReader:
    """`(ball_id, ns, [x, y, z], [vx, vy, vz])`, alone or paired with `(ns, angles, speeds)` of the robot."""

    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head)[:2048]
        return "(" in text and any(map(_START.match, text.strip().splitlines()[:5]))

    def read(self, path: Path) -> Iterator[Track]:
        values = array("d")
        stale = repeats = 0
        previous = None
        for number, (ball_id, stamp, position, velocity) in _entries(path):
            if ball_id < 0:  # no ball: the rest is left over from an earlier one
                stale += 1
            elif (ball_id, stamp) == previous:
                repeats += 1
            else:
                values.extend((number, stamp, *position, *velocity))
                previous = ball_id, stamp
        if not values:
            raise mtt.DataError(f"{path} holds no detection of a ball. Move it away.")
        table = np.array(values).reshape(-1, 8)
        finite = np.isfinite(table).all(axis=1)
        if not finite.all():
            raise _bad_line(path, int(table[finite.argmin(), 0]))
        counts = {"stale lines ignored": stale, "repeated lines ignored": repeats}
        notes = (*(f"{what}: {count}" for what, count in counts.items() if count), *velocity_notes(table[:, 5:]))
        yield Track("", table[:, 1], table[:, 2:5], "lab", time_unit_s=1e-9, notes=notes)


def _entries(path: Path) -> Iterator[tuple[int, _Ball]]:
    """Yield the number and the ball's part of each line, but for titles, comments and empty lines."""
    begun = False
    for number, line in enumerate(read_lines(path), start=1):
        text = line.strip()
        if not text or text[0] == "#" or not (begun or text[0] == "("):
            continue
        begun, text = True, text.replace("(", "[").replace(")", "]")
        if "n" in text:
            text = text.replace("nan", "NaN").replace("inf", "Infinity")
        try:
            paired = text[1:].lstrip().startswith("[")
            yield number, _BALL_AND_ROBOT.validate_json(text)[0] if paired else _BALL.validate_json(text)
        except ValueError:
            raise _bad_line(path, number) from None


def _bad_line(path: Path, number: int) -> mtt.DataError:
    return mtt.DataError(
        f"{path}, line {number}: not (ball_id, time_ns, [x, y, z], [vx, vy, vz]) with finite numbers, alone or paired "
        "with the robot's state. Correct or remove that line."
    )
