"""Where sweeps meet the command line."""

import os
from contextlib import AbstractContextManager

from omegaconf import DictConfig

import mtt
from mtt_plugins.tools.sweeps.folder import saved_command
from mtt_plugins.tools.sweeps.jobs import FILE_NAME, run_job
from mtt_plugins.tools.sweeps.leader import leading


@mtt.hookimpl
def mtt_command(command: mtt.Command) -> AbstractContextManager[None]:
    folder = command.resumed
    if folder is None or not (folder / FILE_NAME).is_file():
        return leading(command.flags, command.overrides, resuming=False)
    saved_flags, command.overrides, directory = saved_command(folder, command.overrides)
    command.flags = [*saved_flags, *command.flags]
    os.chdir(directory)  # the saved command may hold relative paths
    return leading(command.flags, command.overrides, resuming=True)


@mtt.hookimpl
def mtt_sweep_job(command: mtt.Command, composed: DictConfig) -> bool:
    run_job(command, composed)
    return True
