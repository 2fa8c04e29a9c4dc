"""The command line: `python -m mtt` and `mtt`."""

import atexit
import gc
import importlib.metadata
import os
import re
import signal
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from mtt.api import load_config
from mtt.command import Command
from mtt.config.arguments import split
from mtt.config.composition import CONFIG_PACKAGE, explained_errors, register_configs
from mtt.config.overrides import understood, values_of
from mtt.config.saved import primary_config
from mtt.config.usage import usage
from mtt.errors import MttError
from mtt.plugging.registry import installed
from mtt.runs.files import absolute_path
from mtt.runs.stopping import Stopped, stop_on_signals

SHORT_FLAGS = {"-c": "--cfg", "-cd": "--config-dir", "-p": "--package"}


def main() -> None:
    # Hydra then hands errors on instead of printing them. It also means that a real bug keeps its traceback.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    gc.set_threshold(50_000)  # at Python's default, importing large libraries spends a second collecting nothing
    atexit.register(gc.freeze)  # and leaving would spend half a second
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
        if _printed_config(command):
            return None
        sys.argv[1:] = [*command.for_hydra(), *command.flags]
        primary = leaders.enter_context(primary_config(values_of(command.overrides)))
        hydra.main(config_path=f"pkg://{CONFIG_PACKAGE}", config_name=primary, version_base="1.3")(_job)()


def _printed_config(command: Command) -> bool:
    """For `--cfg job`, print the config as the run would have it. Hydra's own misses what mtt settles after it."""
    flags = [flag for flag in command.flags if flag != "--resolve"]
    given = {SHORT_FLAGS.get(flag, flag): value for flag, value in zip(flags[::2], flags[1::2], strict=False)}
    if given.pop("--cfg", None) != "job" or len(flags) % 2 or given.keys() - {"--config-dir", "--package"}:
        return False
    folders = [f"file://{absolute_path(folder)}" for flag, folder in given.items() if flag == "--config-dir"]
    config: Any = load_config([*command.overrides, *understood({"hydra.searchpath": folders} if folders else {})])
    del config["run_record"]
    for key in filter(None, given.get("--package", "").split(".")):
        if not isinstance(config, dict) or key not in config:
            return False
        config = config[key]
    print(yaml.safe_dump(config, sort_keys=False, allow_unicode=True).removesuffix("...\n"), end="")
    return True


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
