"""The command line: `python -m mtt` and `mtt`."""

import gc
import importlib.metadata
import os
import re
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mtt.command import Command
from mtt.config.arguments import split
from mtt.config.composition import CONFIG_PACKAGE, explained_errors, register_configs
from mtt.config.usage import usage
from mtt.errors import MttError
from mtt.plugging.registry import installed
from mtt.runs.stopping import Stopped, stop_on_signals


def main() -> None:
    # Hydra then hands errors on instead of printing them. It also means that a real bug keeps its traceback.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    gc.set_threshold(50_000)  # at Python's default, importing large libraries spends a second collecting nothing
    try:
        with stop_on_signals():
            register_configs()
            flags, overrides = split(sys.argv[1:])
            _carry_out(Command(overrides, flags))
    except KeyboardInterrupt as stop:
        number = stop.signal_number if isinstance(stop, Stopped) else signal.SIGINT
        _leave(f"Stopped by {Stopped(number)}.", stop, 128 + number)
    except (MttError, OSError) as error:
        _fail(error)


def _carry_out(command: Command) -> None:
    if "--version" in command.flags:
        return print(f"mtt {importlib.metadata.version('mtt')}")
    if {"-h", "--help"} & set(command.flags):
        return print(usage(command.overrides))
    with explained_errors(), ExitStack() as leaders:
        for leader in installed().manager.hook.mtt_command(command=command):
            leaders.enter_context(leader)
        sys.argv[1:] = [*command.for_hydra(), *command.flags]
        hydra.main(config_path=f"pkg://{CONFIG_PACKAGE}", config_name="config", version_base="1.3")(_job)()


def _job(composed: DictConfig) -> None:
    job = HydraConfig.get()
    command, folder = Command(list(job.overrides.task)), Path(job.runtime.output_dir)
    if job.mode == RunMode.MULTIRUN:
        register_configs()  # a launcher may have started this process anew
        with stop_on_signals():
            if installed().manager.hook.mtt_sweep_job(command=command, composed=composed):
                return
    try:
        command.run(command.config(composed), folder)
    except (MttError, OSError) as error:
        _fail(error)  # here, because Hydra would add a line of its own on the way out
    finally:
        # Hydra has made the folder already. A mistake, or a mode that only prints, should leave no empty one behind.
        if not any(override.startswith("hydra.run.dir=") for override in job.overrides.hydra):
            with suppress(OSError):
                for empty in (folder, *folder.parents[:2]):
                    empty.rmdir()


def _fail(error: MttError | OSError) -> NoReturn:
    remedy = ". Check that path, its permissions and the free disk space." if isinstance(error, OSError) else ""
    if re.match(r"hydra/\w+=(joblib|optuna|submitit_\w+) is unknown", str(error)):
        remedy = " It comes with the extra \"sweeps\": in mtt's folder, run pip install '.[sweeps]'"
    _leave(f"Error: {error}{remedy}", error, 1)


def _leave(message: str, error: BaseException, status: int) -> NoReturn:
    print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
    sys.exit(status)
