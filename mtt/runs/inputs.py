"""The files that a run has read, of which it keeps copies so that its folder needs nothing else."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mtt.errors import DataError
from mtt.runs.files import naming_a_full_disk, plain

FOLDER = "inputs"
_DIGITS = 16  # of a file's SHA-256, which are its name


class Inputs:
    """A plugin that reads a file asks `find` first, and otherwise reads the original and calls `keep`.

    A file goes by the settings that led to it, such as `{"robot.model": "/home/me/arm.xml"}`. Typing one of those
    keys on the command line makes a run read the original again. A file that goes by a name instead belongs to the
    policy, and passes to every run that starts from this one.

    Args:
        saved: What the config lists under `run_record.inputs`, if it is that of a saved run.
    """

    def __init__(self, saved: Sequence[Mapping[str, Any]] = ()) -> None:
        self._saved = [(entry["for"], Path(entry["file"])) for entry in saved]
        self._kept: dict[str, tuple[Any, str, Callable[[Path], Any]]] = {}
        for name, path in self._saved:
            if isinstance(name, str):
                self.keep(name, path.suffix, partial(_copy, path))

    def find(self, settings: Mapping[str, Any] | str) -> Path | None:
        """Return the saved run's copy of what these settings led to, or None if it has none."""
        settings = plain(settings)
        for saved, path in self._saved:
            # A later release may add settings.
            both = isinstance(saved, dict) and isinstance(settings, dict) and saved.keys() & settings.keys()
            if saved == ({key: settings.get(key) for key in saved} if both else settings):
                if both:
                    self.keep(settings, path.suffix, partial(_copy, path))
                return _verified(path)
        return None

    def keep(self, settings: Mapping[str, Any] | str, suffix: str, write: Callable[[Path], Any]) -> None:
        """When the run begins, have `write` make the file at the path that it is given."""
        self._kept[repr(plain(settings))] = (plain(settings), suffix, write)

    def store(self, run_folder: Path) -> list[dict[str, Any]]:
        """Write all that is kept, and return the entries of `run_record.inputs`."""
        entries = []
        for settings, suffix, write in self._kept.values():
            (run_folder / FOLDER).mkdir(exist_ok=True)
            draft = run_folder / FOLDER / f".draft{suffix}"
            with naming_a_full_disk(draft.parent):
                write(draft)
                with draft.open("rb") as file:
                    os.fsync(file.fileno())  # before the config that names it
            path = draft.replace(draft.with_name(_digest(draft) + suffix))
            entries.append({"for": settings, "file": f"{FOLDER}/{path.name}"})
        return entries


def _copy(source: Path, target: Path) -> None:
    target.write_bytes(_verified(source).read_bytes())


def _verified(path: Path) -> Path:
    if not path.is_file() or _digest(path) != path.stem:
        raise DataError(
            f"{path} is {'not the file that the run saved' if path.exists() else 'missing'}. Copy the run's whole "
            "folder again, or type a key that its config.yaml lists for this file, to read the original."
        )
    return path


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]
