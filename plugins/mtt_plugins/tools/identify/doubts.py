"""Warn of what makes a fitted simulator a poor stand-in for its arm."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import mtt
from mtt import STEP_S, Floats
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_log import ArmLog

ENOUGH_SECONDS, ENOUGH_DEGREES = 30.0, 10.0
POOR_ERROR_DEG = 5.0  # moves the racket by about its radius
MISPLACED_M = 0.02
SPAN, EARLIEST, LATEST = 5, -10, 20  # steps over which changes are compared, and the lags that are tried
USUAL_LAGS = range(0, 9)  # steps by which a valve's pressure follows its command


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


def warn_of_faults(logs: Sequence[ArmLog], action_gain: float | None) -> list[str]:
    """Warn of faults in wiring and logging, which show without any model, and return the warnings.

    Args:
        action_gain: With which the desired pressures were rebuilt, if they were.
    """
    logs = [log for log in logs if not log.spoiled and len(log) > 2 * (LATEST - EARLIEST)]
    if len(logs) == 0:
        return []

    def changes(name: str, lag: int = 0) -> Floats:
        tables = (getattr(log, name) for log in logs)
        return np.concatenate(
            [(t[SPAN:] - t[:-SPAN])[lag - EARLIEST : len(t) - SPAN - LATEST + lag - 1] for t in tables]
        )

    commands, warnings = changes("desired"), []
    likeness = {lag: _correlations(changes("pressures", lag), commands) for lag in range(EARLIEST, LATEST + 1)}
    lag = max(likeness, key=lambda lag: likeness[lag].max(axis=1).sum())
    if lag not in USUAL_LAGS and likeness[lag].max() > 0.5:
        warnings.append(
            f"The measured pressures come {abs(lag) * STEP_S:.2f} s {'before' if lag < 0 else 'after'} their commands, "
            "which is not how valves act. Check that both are logged on the same clock."
        )
    for muscle, row in enumerate(likeness[lag]):
        if row[muscle] < 0.3 and commands[:, muscle].std() > 0.01:
            other = f"the commands of muscle {_name(int(row.argmax()))}" if row.max() > 0.5 else "no muscle's commands"
            warnings.append(
                f"The measured pressure of muscle {_name(muscle)} follows {other}. Check its sensor, its valve, and "
                "the order of the columns."
            )
    drives = np.subtract(*(changes("pressures")[:, side::2] for side in (0, 1)))
    pulls = np.diag(_correlations(changes("angles", 3) + changes("angles", 8), drives))
    warnings += [
        f"Joint {joint + 1} turns against its muscles: the first muscle of each pair must make its joint's angle "
        "grow. Check the sign of that angle, and the order of that pair."
        for joint in np.flatnonzero(pulls < -0.1)
    ]
    if action_gain is not None and not warnings:
        # Early in a stroke no command has met the end of its range, so there the pressures show the true gain.
        measured = np.concatenate([log.pressures[4 + lag : 10 + lag] - 0.5 for log in logs]).ravel()
        rebuilt = np.concatenate([log.desired[4:10] - 0.5 for log in logs]).ravel()
        ratio = float(measured @ rebuilt / max(rebuilt @ rebuilt, 1e-12))
        if not 0.7 < ratio < 1.4:
            warnings.append(
                f"The measured pressures move {ratio:.2f} times as far as the desired ones that were rebuilt with "
                f"mode.action_gain={action_gain:g}. Try mode.action_gain={action_gain * ratio:.2g}."
            )
    for warning in warnings:
        mtt.log.warning(warning)
    return warnings


def _correlations(first: Floats, second: Floats) -> Floats:
    """Return that of each column of `first` with each of `second`; 0 for a column that is constant."""
    first, second = ((table - table.mean(axis=0)) / (table.std(axis=0) + 1e-9) for table in (first, second))
    return first.T @ second / len(first)


def _name(muscle: int) -> str:
    return f"{muscle // 2 + 1}{'ab'[muscle % 2]}"


def warn_if_misplaced(arm: mtt.ArmState, scene: mtt.Scene) -> None:
    """The fit follows joint angles, so the simulator's racket is right only if the scene describes this arm."""
    distance = np.linalg.norm(racket_pose(arm.angles, scene)[0] - arm.racket_path[:, -1])
    if distance > MISPLACED_M:
        mtt.log.warning(
            f"The robot's racket is {distance:.2f} m from where the simulator puts it at the same joint angles, so "
            "the policy will miss. Set scene.shoulder, scene.upper_arm and scene.forearm to this arm's values."
        )
