"""The command line: `python -m mtt` and `mtt`."""

import gc
import os
import re
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mtt.api import run_folder
from mtt.config.composition import CONFIG_PACKAGE, explained_errors, forgiving, register_configs
from mtt.config.saved import final_config, implied_overrides
from mtt.config.usage import usage
from mtt.errors import MttError
from mtt.multirun.folder import saved_command, sweep_to_resume
from mtt.multirun.jobs import run_job
from mtt.multirun.leader import leading
from mtt.runs.execution import execute
from mtt.runs.stopping import Stopped

# Hydra's flags that take a value, which must not be mistaken for an override.
_FLAGS_WITH_VALUE = (
    *("-c", "--cfg", "-p", "--package", "-i", "--info", "--experimental-rerun"),
    *("-cp", "--config-path", "-cn", "--config-name", "-cd", "--config-dir"),
)


def main() -> None:
    # Hydra then hands errors on instead of printing them. It also means that a real bug keeps its traceback.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    gc.set_threshold(50_000)  # at Python's default, importing torch and W&B spends a second collecting nothing
    try:
        _carry_out(*_split(sys.argv[1:]))
    except KeyboardInterrupt as stop:
        number = stop.signal_number if isinstance(stop, Stopped) else signal.SIGINT
        _leave(f"Stopped by {Stopped(number)}.", stop, 128 + number)
    except (MttError, OSError) as error:
        _fail(error)


def _carry_out(flags: list[str], overrides: list[str]) -> None:
    register_configs()
    if {"-h", "--help"} & set(flags):
        return print(usage())
    if (sweep := sweep_to_resume(overrides)) is not None:
        saved_flags, overrides, directory = saved_command(sweep, overrides)
        flags = [*saved_flags, *flags]
        os.chdir(directory)  # the saved command may hold relative paths
    sys.argv[1:] = [*implied_overrides(overrides), *overrides, *flags]
    with explained_errors(), leading(flags, overrides, resuming=sweep is not None):
        hydra.main(config_path=f"pkg://{CONFIG_PACKAGE}", config_name="config", version_base="1.3")(_job)()


def _job(composed: DictConfig) -> None:
    job = HydraConfig.get()
    if job.mode == RunMode.MULTIRUN:
        return run_job(composed)
    folder = Path(job.runtime.output_dir)
    try:
        config = final_config(composed, list(job.overrides.task))
        execute(config, run_folder(config, folder))
    except (MttError, OSError) as error:
        _fail(error)  # here, because Hydra would add a line of its own on the way out
    finally:
        # Hydra has made the folder already. A mistake, or a mode that only prints, should leave no empty one behind.
        if not any(override.startswith("hydra.run.dir=") for override in job.overrides.hydra):
            with suppress(OSError):
                for empty in (folder, *folder.parents[:2]):
                    empty.rmdir()


def _split(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return Hydra's flags and the overrides apart; Hydra itself needs the overrides in one unbroken row."""
    flags, overrides = [], []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        if argument.startswith("-") or previous in _FLAGS_WITH_VALUE:
            flags.append(argument)
        else:
            overrides.append(forgiving(argument))
    return flags, overrides


def _fail(error: MttError | OSError) -> NoReturn:
    remedy = ". Check that path, its permissions and the free disk space." if isinstance(error, OSError) else ""
    if re.match(r"hydra/\w+=(joblib|optuna|submitit_\w+) is unknown", str(error)):
        remedy = " It comes with the extra \"sweeps\": in mtt's folder, run pip install '.[sweeps]'"
    _leave(f"Error: {error}{remedy}", error, 1)


def _leave(message: str, error: BaseException, status: int) -> NoReturn:
    print(message, *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
    sys.exit(status)
