"""Say, before the arm moves, where a saved policy is about to be played otherwise than it was trained."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mtt.config.belongings import gain_of, posture_of
from mtt.config.saved import read_config
from mtt.errors import MttError
from mtt.interfaces import Floats
from mtt.plugging.context import Context
from mtt.runs.run import Run

log = logging.getLogger("mtt")

TOLERANCE_DEG = 3.0  # about the scatter of a real arm's start
PROBES = 16  # starts that show a simulated robot's mean


def name_mismatches(run: Run) -> None:
    folder = run.settings.resume or run.settings.run or run.settings.init
    if folder is None or not (folder / "checkpoint.pt").is_file() or not (folder / "config.yaml").is_file():
        return
    saved, config = read_config(folder), run.config
    if gain_of(saved) != gain_of(config):
        log.warning(
            f"The policy in {folder} was trained with action.gain={gain_of(saved)}, and this run has "
            f"{gain_of(config)}, so its actions will have another size. Leave out action.gain to keep its own."
        )
    if saved["robot"] == config["robot"] or (posture_of(saved) is not None and posture_of(saved) == posture_of(config)):
        return
    own, now = (_start(replace(run.context, config=each)) for each in (saved, config))
    robot = f"robot={config['robot']['name']}"
    if own is not None and now is None:
        log.warning(f"The policy in {folder} needs the start posture {_text(own)}. Check that {robot} starts there.")
    elif own is not None and now is not None and own.shape == now.shape and abs(own - now).max() > TOLERANCE_DEG:
        remedy = (
            f"Set robot.start_deg={_text(own)}." if posture_of(config) else "A robot with the key start_deg takes it."
        )
        log.warning(
            f"The policy in {folder} was trained from the start posture {_text(own)} degrees, and {robot} starts "
            f"at {_text(now)}, so it may miss. {remedy}"
        )


def _start(context: Context) -> Floats | None:
    """Return the robot's start posture in degrees: from its config, or else by resetting a simulated one."""
    with suppress(MttError, ValueError, TypeError):  # the mode reports a robot that cannot be built
        if (posture := posture_of(context.config)) is not None:
            return np.array(posture, float)
        robot = replace(context, purpose="eval", folder=None, cache={}, generators={}).build("robot")
        if robot.simulated and not robot.realtime:
            with robot:
                arms = np.arange(robot.num_arms)
                starts = [np.degrees(robot.reset(arms).angles) for _ in range(-(-PROBES // len(arms)))]
            return np.mean(starts, axis=(0, 1))
    return None


def _text(posture: Floats) -> str:
    return f"[{','.join(f'{angle:.1f}' for angle in posture)}]"
