"""The pressure limits of one physical arm, from the lab's JSON file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mtt
from mtt import JOINTS
from mtt_plugins.recordings.formats.text import read_text

MAX_BYTES = 2**20
_KEYS = ("min_pressures_ago", "min_pressures_antago", "max_pressures_ago", "max_pressures_antago")


@dataclass(frozen=True)
class Limits:
    """Eight interleaved muscles, in the lab's pressure units."""

    lowest: list[int]
    highest: list[int]

    def as_json(self) -> dict[str, Any]:
        lists = (self.lowest[0::2], self.lowest[1::2], self.highest[0::2], self.highest[1::2])
        return {"nb_dofs": JOINTS, **dict(zip(_KEYS, lists, strict=True))}


def read_limits(path: Path | None, allowed: tuple[int, int]) -> Limits:
    """Read `robot.limits`, and refuse any value outside `allowed`, the range of that kind of arm."""
    if path is None:
        raise mtt.ConfigError(
            "robot.limits is not set, and a real arm does not start without its own pressure limits. "
            f"Add robot.limits=FILE: the JSON file of this very arm, with the keys {', '.join(_KEYS)}."
        )
    content = _content(path)
    if content.get("nb_dofs", JOINTS) not in (JOINTS, str(JOINTS)):
        raise mtt.DataError(f"{path} has nb_dofs = {content['nb_dofs']!r}. mtt drives arms with {JOINTS} joints.")
    for key in _KEYS:
        values = content.get(key)
        if not isinstance(values, list) or len(values) != JOINTS or any(type(v) not in (int, float) for v in values):
            found = "is missing" if key not in content else f"is {values!r:.80}"
            raise mtt.DataError(f"In {path}, {key} {found}. Give a list of {JOINTS} numbers without quotes.")
        if not all(allowed[0] <= value <= allowed[1] and value == int(value) for value in values):
            raise mtt.DataError(
                f"In {path}, {key} is {values!r:.80}. This arm takes whole numbers from {allowed[0]} to {allowed[1]}, "
                "in the lab's units and not in bar. Check that the file is this arm's."
            )
    lowest, highest = (
        [int(content[key][joint]) for joint in range(JOINTS) for key in keys] for keys in (_KEYS[:2], _KEYS[2:])
    )
    for muscle, (low, high) in enumerate(zip(lowest, highest, strict=True)):
        if low >= high:
            raise mtt.DataError(
                f"In {path}, {_KEYS[muscle % 2]} of joint {muscle // 2 + 1} is {low}, which is not below its maximum "
                f"of {high}. Correct the file."
            )
    return Limits(lowest, highest)


def _content(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = {key.strip().lower(): value for key, value in pairs}
        if len(content) < len(pairs):
            raise ValueError("a key appears twice")
        return content

    if not path.is_file() or path.stat().st_size > MAX_BYTES:
        raise mtt.DataError(f"robot.limits is {path}, which is no file of up to 1 MiB. Give the arm's JSON file.")
    try:
        content = json.loads(read_text(path), object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise mtt.DataError(
            f"{path} cannot be read as JSON: {error}. Remove any comments, text around the braces, and commas after "
            "the last item."
        ) from None
    if not isinstance(content, dict):
        raise mtt.DataError(f"{path} holds no JSON object. Give a file with the keys {', '.join(_KEYS)}.")
    return content
