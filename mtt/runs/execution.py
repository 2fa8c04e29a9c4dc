"""Carry out one resolved config in one folder."""

import fcntl
import logging
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mtt.config.composition import flattened
from mtt.config.overrides import quoted
from mtt.errors import ConfigError, HardwareError, MttError
from mtt.plugging.registry import Registry, installed
from mtt.runs.config_file import read_config
from mtt.runs.files import naming_a_full_disk, plain, write_json
from mtt.runs.mismatches import name_mismatches
from mtt.runs.results import SUMMARY_FORMAT
from mtt.runs.run import FINISHED_FILES, Run
from mtt.runs.stopping import stop_on_signals, uninterrupted

log = logging.getLogger("mtt")

MOST_REUSED_BYTES = 30 * 2**20
_RUN_FILES = ("config.yaml", "checkpoint.pt", "metrics.jsonl", "episodes.csv", "summary.json")


def execute(
    config: dict[str, Any], folder: Path, registry: Registry | None = None, sweep: Path | None = None
) -> dict[str, Any] | None:
    """Run the configured mode and return its summary, which is None for a mode that writes nothing."""
    bytes(MOST_REUSED_BYTES)  # once glibc has freed such a block, it reuses smaller ones instead of mapping them anew
    run = Run(config, folder, registry or installed(), sweep)
    # Libraries' threads spin while idle, and their number changes sums. Plugins spread their own work over `threads`.
    with _claimed(run), _messages_to_console(), stop_on_signals(), threadpool_limits(1):
        earlier = read_config(folder) if run.resuming else None
        try:
            with naming_a_full_disk(folder):
                return _observed(run)
        except BaseException as error:
            if run.begun and (folder / "checkpoint.pt").exists() and not (folder / "summary.json").exists():
                if earlier and isinstance(error, Exception) and not isinstance(error, HardwareError | OSError):
                    _take_back_changes(run, earlier, error)
                error.add_note(f"The run is saved. Continue it with: {resume_command(folder)}")
            raise


def _observed(run: Run) -> dict[str, Any] | None:
    summary = None
    try:
        entries = _run_mode(run)
        if entries is not None:
            run.begin()
            entries |= run.config["run_record"]["summary"]
            summary = plain({"format": SUMMARY_FORMAT, **entries, "wall_seconds": round(run.wall_seconds, 2)})
            write_json(run.folder / "summary.json", summary)
            for name in FINISHED_FILES:
                (run.folder / f"{name}.earlier").unlink(missing_ok=True)
    finally:
        if run.begun:
            with uninterrupted():
                run.notify("mtt_run_finished", summary=summary)
    return summary


def _take_back_changes(run: Run, earlier: dict[str, Any], error: Exception) -> None:
    """A resumed run has failed, perhaps of its new settings, which the next resume would otherwise inherit."""
    before, now = (flattened(plain(config | {"run_record": None})) for config in (earlier, run.config))
    if changed := [key for key in before if key not in ("steps", "resume", "threads") and now.get(key) != before[key]]:
        # The checkpoint may be of this attempt, so what has become of the policy stays.
        inputs = [entry for entry in earlier["run_record"]["inputs"] if not isinstance(entry["for"], str)]
        inputs += [entry for entry in run.stored_inputs if isinstance(entry["for"], str)]
        record = run.config["run_record"] | {"inputs": inputs}
        run.save_config(earlier | {"steps": run.config["steps"], "run_record": record})
        error.add_note(f"What this resume changed is taken back: {', '.join(changed)}.")


def resume_command(folder: Path) -> str:
    return f"python -m mtt {shlex.quote(f'resume={quoted(str(folder))}')}"


def _run_mode(run: Run) -> dict[str, Any] | None:
    with ExitStack() as services:
        run.context.services.extend(run.context.registry.manager.hook.mtt_run_services(run=run))
        name_mismatches(run)
        for service in run.context.services:
            services.enter_context(service)
        return run.context.build("mode")(run)


@contextmanager
def _claimed(run: Run) -> Iterator[None]:
    """Hold the folder against other processes, and refuse one that another run has used."""
    folder, resumed = run.folder, run.settings.resume
    if resumed is not None and resumed.resolve() != folder.resolve():
        raise ConfigError(
            f"resume= goes on in {resumed}, but this job was sent to {folder}. Leave out "
            "hydra.run.dir and -m, or use init= to start a new run from that policy."
        )
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise MttError(f"Another run is working in {folder}. Wait for it, or choose another folder.") from None
        except OSError:
            pass  # some cluster file systems have no locks; the check below still holds
        if not run.resuming and any((folder / name).exists() for name in _RUN_FILES):
            raise ConfigError(
                f"{folder} already holds a run, and mtt never overwrites one. Choose another hydra.run.dir, "
                f"or continue that run with: {resume_command(folder)}"
            )
        yield
    finally:
        os.close(handle)


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, because the progress bar replaces it to keep lines above the bar.
        warning = record.levelno >= logging.WARNING
        with suppress(OSError):  # a closed pipe must not cost the run
            print(("Warning: " if warning else "") + record.getMessage(), file=sys.stdout, flush=True)


@contextmanager
def _messages_to_console() -> Iterator[None]:
    if log.handlers:  # the caller has set up its own, or this run is part of another
        yield
        return
    handler, level = _Console(), log.level
    log.addHandler(handler)
    log.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
