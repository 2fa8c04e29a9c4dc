"""Write fitted settings as a config that `mtt --config-dir FOLDER/conf robot=fitted` uses."""

from pathlib import Path

import yaml

import mtt
from mtt_plugins.tools.identify.fitting import has_residual
from mtt_plugins.tools.identify.parameters import Settings


def write_robot_config(folder: Path, settings: Settings) -> Path:
    # How many arms to simulate, and how to randomise them, is for the run that uses the file to say.
    left_out = {"num_arms", "randomise"} | (set() if has_residual(settings) else {"residual"})
    settings = {key: value for key, value in settings.items() if key not in left_out}
    # On top of the built-in file, so that a setting which a later release adds takes its default.
    text = yaml.safe_dump(
        {"defaults": [settings["name"], "_self_"], **settings},
        None,
        sort_keys=False,
        default_flow_style=None,
        width=120,
    )
    path = folder / "conf" / "robot" / "fitted.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    with mtt.atomic_write(path) as file:
        file.write(f"# The simulated arm, fitted to an arm's logs by mtt.\n{text}".encode())
    return path
