"""Paths that users type, and files that must be whole or absent."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any

from hydra.utils import to_absolute_path
from pydantic import BeforeValidator


def absolute_path(path: Any) -> Path:
    """Resolve a user's path against the launch directory, whatever `hydra.job.chdir` says."""
    # Hydra reads a folder named 2024 as a number.
    if isinstance(path, bool) or not isinstance(path, str | int | os.PathLike) or path == "":
        raise ValueError("it should be a path")
    return Path(os.path.normpath(to_absolute_path(str(Path(str(path)).expanduser()))))


UserPath = Annotated[Path, BeforeValidator(absolute_path)]  # a setting of this type is also saved absolute


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is complete and on the disk."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))  # a file name may hold bytes that are no text


def write_json(path: Path, content: Any, indent: int | None = 2) -> None:
    write_text(path, json.dumps(plain(content), indent=indent) + "\n")


def plain(value: Any) -> Any:
    """Return `value` in the types of strict JSON: lists for arrays, text for paths, None for NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in which None and NaN are empty, and text that a spreadsheet would run stays text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows([_cell(value) for value in row] for row in (header, *rows))
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return "'" + value
    return value
