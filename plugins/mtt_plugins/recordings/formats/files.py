"""Find the files that a path stands for, and the reader of each."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import mtt
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.guide import Guide, GuidedReader

HEAD_BYTES = 8192
# In a folder, a file that no reader knows is passed over, unless its name says that it should be a recording.
RECORDING_NAME = re.compile(r"\.(json|csv|tsv|h5|hdf5?|bag|mcap|db3)$|^(tennicam|o80_robot_ball)_\d+$", re.IGNORECASE)
PROSE_NAME = re.compile(r"^(readme|licen[cs]e)|\.(md|rst)$", re.IGNORECASE)  # passed over, whatever examples it shows
HIDDEN = (".", "~$", "__MACOSX")


def natural_order(name: str) -> tuple[list[str], str]:
    """A sort key under which 2 comes before 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def find_files(path: Path) -> list[tuple[Path, str]]:
    """Return each file at or below `path` with the name that its throws get, in a fixed order."""
    if not os.path.exists(path):  # noqa: PTH110 (never raises)
        raise mtt.DataError(f"{path} does not exist. Set ball_source.path to a file or folder of recorded throws.")
    if not path.is_dir():
        if not path.is_file():
            raise mtt.DataError(f"{path} is not a regular file. Save the recording to one first.")
        return [(path, path.stem)]
    found = []
    for count, relative in enumerate(_walk(path, "", {os.path.realpath(path)}), start=1):
        limits.check(count, limits.FILES, "files", path)
        found.append(relative)
    files = [name for name in sorted(found, key=natural_order) if not name.endswith("/")]
    return [(path / name, os.path.splitext(name)[0]) for name in files]  # noqa: PTH122 (keeps the folders)


def _walk(root: Path, inside: str, visited: set[str]) -> Iterator[str]:
    """Yield the paths below `root` relative to it, those of folders with a final slash."""
    limits.check(inside.count("/"), limits.NESTING, "levels of folders", root)
    folders = []
    try:
        with os.scandir(root / inside) as entries:
            for entry in entries:
                if entry.name.startswith(HIDDEN):
                    continue
                if entry.is_dir():
                    folders.append(entry.name)
                    yield f"{inside}{entry.name}/"
                elif entry.is_file() or (entry.is_symlink() and not Path(entry.path).exists()):
                    yield inside + entry.name
    except OSError as error:
        raise mtt.DataError(f"{root / inside} cannot be read: {error.strerror}. Check its permissions.") from None
    for name in sorted(folders):
        real = os.path.realpath(root / inside / name)
        if real not in visited:  # a link may lead back up
            visited.add(real)
            yield from _walk(root, f"{inside}{name}/", visited)


class Readers:
    """The installed readers. Other packages' come first, so that one can claim a dialect of a built-in format."""

    def __init__(self, context: mtt.Context, guide: Guide | None = None) -> None:
        registry = context.registry
        factories = {name: registry.factory("reader", name) for name in registry.names("reader")}
        built_in = {name: getattr(factories[name], "__module__", "").startswith("mtt_plugins.") for name in factories}
        # The reader of plain tables is the least particular, and the slowest to decide.
        order = sorted(factories, key=lambda name: (built_in[name], name == "csv"))
        self.readers: dict[str, mtt.ThrowReader] = {name: factories[name]() for name in order}
        for reader in self.readers.values():
            if isinstance(reader, GuidedReader) and guide is not None:
                reader.guide = guide

    def format_of(self, path: Path, named_by_user: bool) -> str | None:
        """Return the name of the file's format, or None for a file that is not meant to be a recording."""
        if not named_by_user and PROSE_NAME.search(path.name):
            return None
        expected = named_by_user or RECORDING_NAME.search(path.name) is not None
        try:
            with path.open("rb") as file:
                head, size = file.read(HEAD_BYTES), os.fstat(file.fileno()).st_size
        except OSError as error:
            if not expected:
                return None
            raise mtt.DataError(f"{path} cannot be read: {error.strerror}. Check it, or move it away.") from None
        name = next((name for name, reader in self.readers.items() if reader.recognises(path, head)), None)
        if name is not None or expected:
            limits.check(size, limits.FILE_BYTES, "bytes", path)
        if name is None and expected:
            fault = f"is in none of the formats {', '.join(sorted(self.readers))}" if head.strip() else "is empty"
            raise mtt.DataError(f"{path} {fault}. Repair the file, or move it away.")
        return name
