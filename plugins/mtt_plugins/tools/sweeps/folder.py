"""A sweep's folder: one sweep claims it for good, and `resume=` repeats the command that is saved there."""

import json
import os
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from pydantic import TypeAdapter

import mtt
from mtt_plugins.tools.sweeps.jobs import FILE_NAME, RECORDS, Record, locked

FORMAT = 1
MAX_BYTES = 2**20
_LAUNCHER = ("hydra/launcher", "hydra.launcher.")


def saved_command(folder: Path, overrides: list[str]) -> tuple[list[str], list[str], Path]:
    """Return the flags, overrides and launch directory that continue a sweep. `overrides` may change its launcher."""
    changes = [override for override in overrides if _key(override) != "resume"]
    if others := [override for override in changes if not _key(override).startswith(_LAUNCHER)]:
        raise mtt.ConfigError(
            f"{shlex.join(others)} would change the sweep in {folder}, of which only the launcher can change. "
            "Leave that out, or resume one of its runs."
        )
    path = folder / FILE_NAME
    damaged = mtt.DataError(f"{path} is damaged. Continue the sweep's runs one by one, with resume=RUN.")
    try:
        with path.open("rb") as file:
            saved = json.loads(file.read(MAX_BYTES))
        mtt.check_format(saved, FORMAT, path)
        flags, before = (TypeAdapter(list[str]).validate_python(saved[key]) for key in ("flags", "overrides"))
        directory = Path(saved["directory"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged from error
    if not directory.is_dir():
        raise mtt.DataError(
            f"The sweep was started in {directory}, which is gone. Create it, with any data that it held."
        )
    replaced = ("hydra.sweep.dir", *(_LAUNCHER if _LAUNCHER[0] in map(_key, changes) else map(_key, changes)))
    kept = [override for override in before if not _key(override).startswith(replaced)]
    return flags, [*kept, *changes, *mtt.Command.of({"hydra.sweep.dir": folder}).overrides], directory


@contextmanager
def claimed(folder: Path, flags: list[str], overrides: list[str], resuming: bool) -> Iterator[None]:
    """Hold `folder` for one sweep. If no job gets as far as starting, leave it free for the corrected command."""
    if not resuming:
        _refuse_a_used_folder(folder)
    existed = folder.exists()
    (folder / RECORDS).mkdir(parents=True, exist_ok=True)
    with locked(folder, "sweep", wait=False) as busy:
        if busy:
            raise mtt.MttError(f"Another sweep is working in {folder}. Wait for it, or choose another hydra.sweep.dir.")
        if not resuming:
            command = {"flags": flags, "overrides": overrides, "directory": Path.cwd(), "release": version("mtt")}
            mtt.write_json(folder / FILE_NAME, {"format": FORMAT, **command})
        try:
            yield
        finally:
            if not resuming and nothing_began(folder):
                shutil.rmtree(folder / RECORDS)
                for name in (FILE_NAME, "multirun.yaml"):
                    (folder / name).unlink(missing_ok=True)
                for empty in () if existed else (*folder.iterdir(), folder):
                    with suppress(OSError):
                        empty.rmdir()


def nothing_began(folder: Path) -> bool:
    """Say whether every job, if there is any, failed before it had a run."""
    records = (Record.load(folder, int(path.stem)) for path in (folder / RECORDS).glob("[0-9]*.json"))
    return all(record.state == "failed" and not record.has_run(folder) for record in records)


def _refuse_a_used_folder(folder: Path) -> None:
    if (folder / FILE_NAME).exists():
        raise mtt.ConfigError(
            f"{folder} already holds a sweep, and mtt never overwrites one. Choose another hydra.sweep.dir, "
            f"or continue that sweep with: {mtt.Command.of({'resume': folder})}"
        )
    for name in ("multirun.yaml", "optimization_results.yaml", "config.yaml", RECORDS):
        if os.path.lexists(folder / name):
            raise mtt.ConfigError(f"{folder} already holds another run's {name}. Choose another hydra.sweep.dir.")


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")
