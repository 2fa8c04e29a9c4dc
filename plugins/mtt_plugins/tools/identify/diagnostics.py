"""Warn of what makes a fitted simulator a poor stand-in for its arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import mtt
from mtt import STEP_S
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.tools.identify.log_faults import joint_faults, pressure_faults, unit_faults
from mtt_plugins.tools.identify.prediction import Simulator

ENOUGH_SECONDS, ENOUGH_DEGREES = 30.0, 10.0
POOR_ERROR_DEG = 5.0  # moves the racket by about its radius
MISPLACED_M = 0.02


def warn_if_too_little(pieces: Sequence[ArmLog], remedy: str) -> list[str]:
    """Warn of each way in which these logs cannot determine the simulator, and return the warnings."""
    seconds, warnings = STEP_S * sum(map(len, pieces)), []
    if seconds < ENOUGH_SECONDS:
        warnings.append(
            f"{seconds:.1f} s of motion is too little data to identify an arm, which takes {ENOUGH_SECONDS:.0f} s or "
            f"more: the simulator may follow these logs and still be far off on other motions. {remedy}"
        )
    ranges = np.degrees(np.ptp(np.concatenate([piece.angles for piece in pieces]), axis=0)) if pieces else []
    warnings += [
        f"Joint {joint} moves only {size:.1f}° in these logs, too little to identify it. {remedy}"
        for joint, size in enumerate(ranges, 1)
        if size < ENOUGH_DEGREES
    ]
    for warning in warnings:
        mtt.log.warning(warning)
    return warnings


def warn_if_poor(errors: dict[str, Any], remedy: str) -> list[str]:
    """Warn if these open-loop errors on unseen motion are too large to hit a ball with, and return the warnings."""
    if errors["angle_deg"] <= POOR_ERROR_DEG:
        return []
    worst = int(np.argmax(errors["joints_deg"]))
    warning = (
        f"The fitted simulator is {errors['angle_deg']:.1f}° off on new motion, and most at joint {worst + 1} "
        f"({errors['joints_deg'][worst]:.1f}°), so a policy trained in it may miss. {remedy}"
    )
    mtt.log.warning(warning)
    return [warning]


def warn_of_faults(
    logs: Sequence[ArmLog], action_gain: float | None, paired: bool = True, own_columns: bool = False
) -> list[str]:
    """Warn of faults in wiring and logging, which show without any model, and return the warnings.

    Args:
        action_gain: With which the desired pressures were rebuilt, if they were.
        paired: Each joint has its own pair of muscles, of which the first makes its angle grow.
        own_columns: The logs were read by `mode.columns`, whose units are checked on reading.
    """
    if not (logs := [log for log in logs if not log.spoiled]):
        return []
    warnings = [] if own_columns else unit_faults(logs)
    warnings += pressure_faults(logs, action_gain, paired) + (joint_faults(logs) if paired else [])
    for warning in warnings:
        mtt.log.warning(warning)
    return warnings


def warn_if_misplaced(arm: mtt.ArmState, simulator: Simulator, context: mtt.Context) -> None:
    """The fit follows joint angles, so the simulator's racket is right only if its geometry is this arm's."""
    rackets = simulator.rackets(arm.angles, context)
    if rackets is not None and (distance := np.linalg.norm(rackets - arm.racket_path[:, -1])) > MISPLACED_M:
        lengths = "the model of mode.simulator.path" if simulator.is_learned else "scene.upper_arm and scene.forearm"
        mtt.log.warning(
            f"The robot's racket is {distance:.2f} m from where the simulator puts it at the same joint angles, so "
            f"the policy will miss. Set scene.shoulder, {lengths} to this arm's values."
        )
