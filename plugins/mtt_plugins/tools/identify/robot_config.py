"""Write a fitted simulator as a config that `mtt --config-dir FOLDER/conf robot=fitted` uses."""

from pathlib import Path

import yaml

import mtt
from mtt_plugins.tools.identify.fitting import has_residual
from mtt_plugins.tools.identify.prediction import Settings, Simulator


def write_robot_config(folder: Path, simulator: Simulator, credit: str = "") -> tuple[Path, Settings]:
    """Return the config's path, and the simulator's settings, which now name the file of any corrections."""
    path, settings = folder / "conf" / "robot" / "fitted.yaml", simulator.settings
    path.parent.mkdir(parents=True, exist_ok=True)
    if simulator.corrections is not None:
        simulator.corrections.save(path.with_suffix(".npz"), credit)
        settings = settings | {simulator.file_key: str(path.with_suffix(".npz").absolute())}
    # How many arms to simulate, and how to train on them, is for the run that uses the file to say.
    left_out = {"num_arms", "randomise", "default_gain"} | (set() if has_residual(simulator) else {"residual"})
    written = {key: value for key, value in settings.items() if key not in left_out}
    if simulator.corrections is not None:
        written[simulator.file_key] = "${mtt_file:robot/fitted.npz}"  # so that the folder can move
    # On top of the built-in file, so that a setting which a later release adds takes its default.
    base = settings["name"] if settings["name"] == "sim_residual" else f"_{settings['name']}"
    text = yaml.safe_dump(
        {"defaults": [base, "_self_"], **written}, sort_keys=False, default_flow_style=None, width=120
    )
    heading = "".join(
        f"# {line}\n" for line in ["A simulated arm, fitted to an arm's logs by mtt.", *credit.splitlines()]
    )
    with mtt.atomic_write(path) as file:
        file.write((heading + text).encode())
    return path, settings
