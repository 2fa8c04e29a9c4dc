"""The calibration file, which users fill in by hand. docs/guides/vision.md describes it."""

import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

import mtt
from mtt_plugins.recordings.formats.text import read_text
from mtt_plugins.tools.track.calibration import CORNERS, NET_POSTS, Marks

FORMAT = 1
_MAX_BYTES = 2**16
_MAX_NESTING = 8
_HEADER = f"""\
# Where each camera sees the table. A pixel is [u, v]: rightwards and downwards from the picture's top left.
# Left and right are the robot's, as it faces the opponent. Optional lines may stay null.
format: {FORMAT}
cameras:
"""


def write_template(path: Path, sizes: Sequence[tuple[int, int]]) -> None:
    """Write a file to fill in, for cameras of these widths and heights."""
    lines = []
    for index, (width, height) in enumerate(sizes):
        lines += [f"  - size: [{width}, {height}]  # camera_{index}.png"]
        lines += [f"    {name}: null" for name in CORNERS]
        lines += [f"    {name}: null  # optional: the top of the net post" for name in NET_POSTS]
        lines += [
            "    focal: null  # optional: px, one number or [fx, fy]",
            "    centre: null  # optional: the principal point",
            "    distortion: null  # optional: OpenCV's [k1, k2, p1, p2, k3]",
        ]
    with mtt.atomic_write(path) as file:
        file.write((_HEADER + "\n".join(lines) + "\n").encode())


def read_marks(path: Path) -> list[Marks]:
    """Return each camera's entry, or raise `DataError`."""
    content = _load(path)
    if not isinstance(content, dict) or "format" not in content or not isinstance(content.get("cameras"), list):
        raise mtt.DataError(
            f"{path} is not a calibration file: it needs `format: {FORMAT}` and a list `cameras`. "
            "Run without mode.calibration to get one to fill in."
        )
    version = str(content["format"])  # typed by hand, so perhaps in quotes
    if not re.fullmatch(r"[1-9][0-9]{0,5}", version):
        raise mtt.DataError(f"{path} has the format {version!r}, which is no version. Write `format: {FORMAT}`.")
    mtt.check_format({"format": int(version)}, FORMAT, path)
    if unknown := content.keys() - {"format", "cameras"}:
        raise mtt.DataError(f"{path} has the key {min(unknown)!r} at its top level. Indent it under its camera.")
    return [_marks(entry, f"{path}, camera {index}") for index, entry in enumerate(content["cameras"])]


def _marks(entry: Any, place: str) -> Marks:
    if not isinstance(entry, dict):
        raise mtt.DataError(f"{place} is {entry!r}. Give it the keys {', '.join(key.name for key in fields(Marks))}.")
    try:
        # A misspelt key is the likelier cause of a missing one, so it is reported first.
        if entry.keys() <= {key.name for key in fields(Marks)}:
            for name in ("size", *CORNERS):
                if entry.get(name) is None:
                    raise mtt.ConfigError(f"{name} is not filled in. Give it as two numbers, such as [120, 415].")
        return mtt.configure(Marks, entry, "")
    except mtt.ConfigError as error:
        raise mtt.DataError(f"{place}: {error}") from None


class _Loader(yaml.SafeLoader):
    """Ignores the letter case of keys, and refuses what YAML would misread without a word."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key_node, value_node in node.value:
            key = str(self.construct_object(key_node, deep=True)).lower()
            if key in mapping:
                raise yaml.YAMLError(f"{key} comes twice (line {key_node.start_mark.line + 1}); is a `- ` missing?")
            mapping[key] = self.construct_object(value_node, deep=True)
        return mapping

    def construct_decimal(self, node: yaml.ScalarNode) -> int | str:
        return int(node.value) if re.fullmatch(r"[-+]?\d+", node.value) else node.value  # YAML takes 077 for octal


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)


def _load(path: Path) -> Any:
    if not path.is_file():
        raise mtt.DataError(f"{path} is not a file. Run without mode.calibration to get one to fill in.")
    if path.stat().st_size > _MAX_BYTES:
        raise mtt.DataError(f"{path} is larger than 64 KiB, so it is no calibration file. Check mode.calibration.")
    # Editors and web pages leave tabs and no-break spaces, which YAML does not take for blanks.
    text = read_text(path).replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a").expandtabs(4)
    text = re.sub(r"(?m)^```[a-z]* *$", "", text)  # copied from a page along with its fence
    try:
        depth = 0
        for event in yaml.parse(text):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_NESTING or isinstance(event, yaml.AliasEvent):  # either can exhaust the memory
                raise yaml.YAMLError(f"it uses aliases or more than {_MAX_NESTING} levels")
        return yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError) as error:
        reason = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())
        raise mtt.DataError(f"{path} cannot be read as YAML: {reason}. Correct it.") from None
