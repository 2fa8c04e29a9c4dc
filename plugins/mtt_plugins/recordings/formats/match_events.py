"""Events of matches between Sony's robot and people: each shot, with the ball's state just after it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import mtt
from mtt import Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.guide import GuidedReader, NoRecording
from mtt_plugins.recordings.formats.text import head_text, name_and_unit, number_in, read_lines, split_rows

STATE = ("ball_pos", "ball_vel_out", "ball_spin_out")
PERSON, ROBOT = "shot_p2", "shot_p1"
_HEADER = re.compile(r"ball[_ ]vel[_ ]out", re.IGNORECASE)


class MatchEventsReader(GuidedReader):
    """The file's x points to the person, so the arm takes the robot's place. A player is a group."""

    def recognises(self, path: Path, head: bytes) -> bool:
        text = head_text(head).lower()
        return "out" in text and _find_header(text.split("\n")) is not None

    def read(self, path: Path) -> Iterator[Track]:
        lines = read_lines(path)
        first, separator, names = _find_header(lines) or (0, ",", [])
        if missing := [name for name in ("type", *STATE) if name not in names]:
            raise mtt.DataError(f"{path} has no column {missing[0]}: its header is {lines[first][:200]}. Restore it.")
        wanted = (PERSON, ROBOT) if self.guide.both_ends else (PERSON,)
        shots, partial = [], 0
        for number, line in enumerate(lines[first + 1 :], start=first + 2):
            if "shot" not in line.lower():
                continue
            cells, where = split_rows([line], separator)[0], f"{path}, line {number}"
            if len(cells) < len(names) or "".join(cells[len(names) :]).strip():
                raise mtt.DataError(f"{where}: {len(cells)} cells where {len(names)} are due. Correct or remove it.")
            event = {name: cell.strip() for name, cell in zip(names, cells, strict=False)}
            if event["type"].lower() in wanted:
                state = np.array([_vector(event[name], f"{where}: {name}") for name in STATE])
                if np.isnan(state).any():
                    partial += 1
                    continue
                player, rally = event.get("player_id", ""), event.get("rally_id", "").strip("/") or str(number)
                shots.append((player, f"{player}/{rally}".lstrip("/")[:100], state[:, [1, 0, 2]] * (-1.0, 1.0, 1.0)))
                limits.check(len(shots), limits.THROWS, "throws", path)
        if not shots:
            raise NoRecording(f"{path} holds no event {PERSON} with a whole state. Give a file with people's shots.")
        notes = (f"other shots of this file ignored, as a part of their state is missing: {partial}",) * (partial > 0)
        for player, name, state in shots:
            yield Track(name, np.zeros(1), state[:1], "world", 1.0, 1.0, player, state[1], state[2], notes)
            notes = ()


def _find_header(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the header's index, its separator and its names."""
    for index, line in enumerate(lines[:200]):
        if _HEADER.search(line):
            separator = max("\t;|,", key=line.count)
            names = [name_and_unit(cell)[0] for cell in split_rows([line.rstrip(separator + " ")], separator)[0]]
            if "ball_vel_out" in names:
                return index, separator, names
    return None


def _vector(cell: str, where: str) -> list[float]:
    """Read `[a b c]`. A cell that is empty or NaN gives three NaN."""
    if cell.lower() in ("", "nan", "na", "n/a", "none", "null"):
        return [math.nan] * 3
    parts = cell.strip("[]() ").replace(", ", " ").split()
    numbers = [number_in(part) for part in (parts[0].split(",") if len(parts) == 1 else parts)]
    values = [number for number in numbers if number is not None and not math.isinf(number)]
    if len(values) != 3 or len(numbers) != 3 or cell[-1] not in "])":
        raise mtt.DataError(f"{where} is {cell[:60]!r}, not three numbers [x y z]. Correct or remove that line.")
    return values
