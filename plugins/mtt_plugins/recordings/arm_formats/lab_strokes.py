"""The training strokes of Büchler et al.: a JSON file each, with no suffix. See docs/guides/new-arm.md."""

from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import MUSCLES, STEP_S, Floats
from mtt_plugins.recordings.arm_log import ArmLog
from mtt_plugins.recordings.formats.text import read_json

ANGLES, PRESSURES, BALL = slice(0, 4), slice(8, 16), slice(16, 22)  # columns of `ob`
START_PRESSURE = 0.5
# The last row is often read after the arm's reset. No row before it departs this far from its forerunners.
RESET_ANGLE, RESET_PRESSURE = np.radians(6.0), 0.3


def read_tables(path: Path) -> tuple[Floats, Floats]:
    """Return a stroke's `ob` and `action`, as they are stored."""
    content = read_json(path)
    if not isinstance(content, dict):
        raise mtt.DataError(f"{path} holds no JSON object, so it is none of the lab's strokes. Move it away.")
    content = {key.strip().lower(): value for key, value in content.items()}
    observed, actions = _table(content, "ob", PRESSURES.stop, path), _table(content, "action", MUSCLES, path)
    if actions.shape[1] != MUSCLES or len(actions) < len(observed) - 1:
        raise mtt.DataError(
            f"{path} has {len(observed)} rows in ob, and {len(actions)} of {actions.shape[1]} values in action. A "
            f"stroke needs {MUSCLES} actions for each row. Repair the file, or move it away."
        )
    for name, columns, least, most in (("an angle", ANGLES, -np.pi, np.pi), ("a pressure", PRESSURES, -1.0, 2.0)):
        values = observed[1:, columns]
        for row, column in np.argwhere((values < least) | (values > most))[:1]:
            raise mtt.DataError(
                f"{path}, row {row + 1} of ob: {values[row, column]:g} is {name} that no arm can have. Angles are due "
                "in rad, and pressures as shares of their range."
            )
    return observed, actions


def read_lab_stroke(path: Path, action_gain: float) -> tuple[ArmLog, bool]:
    """Return the stroke from row 1 on, since row 0 is stale, and whether its last row was cut off as a jump.

    Desired pressures are not stored, so they are rebuilt from the actions, as `action.gain` would turn them.
    """
    observed, actions = read_tables(path)
    desired = np.full((len(observed), MUSCLES), START_PRESSURE)
    changes = 0.5 * np.tanh(0.5 * action_gain * actions)
    for row in range(2, len(observed)):
        desired[row] = np.minimum(np.maximum(desired[row - 1] + changes[row - 1], 0.0), 1.0)
    angles, pressures = observed[1:, ANGLES], observed[1:, PRESSURES]
    speeds = np.diff(angles, axis=0, prepend=angles[:1]) / STEP_S
    log = ArmLog(angles, speeds, pressures, desired[1:], file_rows=np.arange(1, len(observed)))
    jumps = len(log) > 2 and (
        STEP_S * np.abs(speeds[-1] - speeds[-2]).max() > RESET_ANGLE
        or np.abs(pressures[-1] - pressures[-2]).max() > RESET_PRESSURE
    )
    return log.part(0, -1) if jumps else log, bool(jumps)


def _table(content: dict[str, Any], key: str, fewest_columns: int, path: Path) -> Floats:
    try:
        table = np.array(content.get(key))
    except ValueError:  # its rows differ in length
        table = np.empty(0)
    if table.dtype.kind not in "if" or table.ndim != 2 or len(table) < 2 or table.shape[1] < fewest_columns:
        fault = (
            "lacks the key" if key not in content else f"needs rows of {fewest_columns} or more numbers, all alike, in"
        )
        raise mtt.DataError(f"{path} is none of the lab's strokes: it {fault} {key!r}. Repair it, or move it away.")
    for row, _ in np.argwhere(~np.isfinite(table[1:, :fewest_columns]))[:1]:
        raise mtt.DataError(f"{path}, row {row + 1} of {key}: a value is not finite. Repair the file, or move it away.")
    return table.astype(float)
