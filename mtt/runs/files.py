"""Paths that users type, and files that must be whole or absent."""

import csv
import errno
import io
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any, TypeAlias

from hydra.utils import to_absolute_path
from pydantic import BeforeValidator

from mtt.errors import ConfigError, DataError, MttError

AnyPath: TypeAlias = str | os.PathLike[str]  # which an `mtt.Result` also is
PRETRAINED = "pretrained:"  # before a name, it stands for the folder of a run that mtt ships
SHIPPED_RUNS = Path(__file__).parents[1] / "pretrained"


def absolute_path(path: Any) -> Path:
    """Resolve a user's path against the launch directory, whatever `hydra.job.chdir` says."""
    # Hydra reads a folder named 2024 as a number.
    if isinstance(path, bool) or not isinstance(path, str | int | os.PathLike) or path == "":
        raise ValueError("it should be a path")
    text = str(path) if isinstance(path, int) else os.fspath(path)
    if text.startswith(PRETRAINED):
        return _shipped_run(text.removeprefix(PRETRAINED))
    return Path(os.path.normpath(to_absolute_path(os.path.expanduser(text))))  # noqa: PTH111 (never raises)


def _shipped_run(name: str) -> Path:
    names = sorted(config.parent.name for config in SHIPPED_RUNS.glob("*/config.yaml"))
    if name not in names:
        raise ConfigError(f"mtt ships no {PRETRAINED}{name}. Choose from: {', '.join(PRETRAINED + n for n in names)}.")
    return SHIPPED_RUNS / name


UserPath = Annotated[Path, BeforeValidator(absolute_path)]  # a setting of this type is also saved absolute


@contextmanager
def atomic_write(path: AnyPath) -> Iterator[IO[bytes]]:
    """Open a file that replaces `path` only once it is complete and on the disk."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with naming_a_full_disk(path), partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    """A write that finds no room names no file, and some libraries report it as an error of their own."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and getattr(cause, "errno", None) not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cause = cause.__cause__ or cause.__context__
        if not isinstance(cause, OSError) or isinstance(error, MttError) or (cause is error and cause.filename):
            raise
        raise OSError(cause.errno, os.strerror(cause.errno or 0), cause.filename or str(path)) from error


def check_format(content: Any, newest: int, path: AnyPath) -> None:
    """Refuse a file's `content` unless it is a mapping whose "format" this release reads."""
    version = content.get("format") if isinstance(content, Mapping) else None
    if not isinstance(version, int) or version < 1:
        raise DataError(f"{path} has no format version, so it is damaged or not mtt's. Give a file that mtt wrote.")
    if version > newest:
        raise DataError(f"{path} has format {version}, newer than the {newest} that this mtt reads. Upgrade mtt.")


def write_text(path: AnyPath, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="backslashreplace"))  # a file name may hold bytes that are no text


def write_json(path: AnyPath, content: Any, indent: int | None = 2) -> None:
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
    if isinstance(value, Path):  # where mtt is installed is no part of a run
        return PRETRAINED + value.name if value.parent == SHIPPED_RUNS else str(value)
    return value


def write_csv(path: AnyPath, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table in which None and NaN are empty, and text that a spreadsheet would run stays text."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows([_cell(value) for value in row] for row in (header, *rows))
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str) and (value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@"))):
        return "'" + value
    return value
