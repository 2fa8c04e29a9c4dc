"""The saved run or sweep that a mode looks at."""

from pathlib import Path

import mtt


def source_folder(run: mtt.Run) -> Path:
    """Return the folder that `run=` names, after checking that the mode will not write into it."""
    mode = run.config["mode"]["name"]
    if run.settings.run is None:
        raise mtt.ConfigError(f"mode={mode} needs a saved run. Add run=FOLDER.")
    if run.settings.run.resolve() == run.folder.resolve():
        raise mtt.ConfigError(
            f"mode={mode} does not write into the folder that it reads. Choose another hydra.run.dir."
        )
    return run.settings.run
