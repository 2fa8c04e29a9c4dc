"""Find the faults in an arm's logs that show without any model: wrong units, exchanged columns, signs and clocks."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from mtt import STEP_S, Flags, Floats
from mtt_plugins.recordings.arm_log import ArmLog

SPAN, EARLIEST, LATEST = 5, -10, 20  # steps over which changes are compared, and the lags that are tried
USUAL_LAGS = range(0, 9)  # steps by which a valve's pressure follows its command
FEWEST_ROWS, MOST_ROWS = 400, 50_000  # in fewer, columns agree by chance; more add nothing
LARGEST_RADIANS = np.radians(np.pi)  # an angle in rad that was read as degrees stays below this
LARGEST_SHARE, LARGEST_BAR = 0.02, 0.08  # and so do pressures that were read as percent
HALF_WINDOW = 4  # steps before and after a row over which a joint's acceleration is taken


def unit_faults(logs: Sequence[ArmLog]) -> list[str]:
    """Name the columns that are far too small for their unit. The readers refuse those that are too large."""
    files = defaultdict(list)
    for log in logs:
        files[log.name].append(log)
    angles, measured, desired = map(np.array, zip(*map(_too_small, files.values()), strict=True))

    def where(found: Flags) -> str:
        first = list(files)[found.argmax()]
        return "" if found.all() else f" This shows in {found.sum()} of {len(files)} files, first in {first}."

    faults = []
    if angles.any():
        faults.append(
            "The angles seem to be in radians, not degrees: none exceeds 3.14°. Name them q1_rad and so on."
            + where(angles)
        )
    for kind, largest in (("measured", measured), ("desired", desired)):
        if (found := np.isfinite(largest)).any():
            shares = largest[found].max() <= LARGEST_SHARE
            faults.append(_not_percent(kind, found.any(axis=0), shares) + where(found.any(axis=1)))
    return faults


def _too_small(logs: Sequence[ArmLog]) -> tuple[bool, Floats, Floats]:
    """Say whether the angles are too small, and give the top of each measured and desired pressure that is, or NaN."""
    angles, measured, desired = (_joined(logs, name) for name in ("angles", "pressures", "desired"))
    follows, swings = np.diag(_correlations(measured, desired)) > 0.3, np.ptp(desired, axis=0)
    small_desired = follows & (desired.max(axis=0) <= LARGEST_SHARE) & (swings > 1e-3)
    driven = follows & (small_desired | (desired.mean(axis=0) > 2 * LARGEST_BAR))
    return (
        bool(swings.max() > 0.2 and np.ptp(angles, axis=0).any() and abs(angles).max() < LARGEST_RADIANS),
        np.where(driven & (measured.max(axis=0) <= LARGEST_BAR), measured.max(axis=0), np.nan),
        np.where(small_desired, desired.max(axis=0), np.nan),
    )


def pressure_faults(logs: Sequence[ArmLog], action_gain: float | None, paired: bool = True) -> list[str]:
    """Name the measured pressures that do not follow their commands.

    Args:
        action_gain: With which the desired pressures were rebuilt, if they were.
        paired: Muscles go by their joints, as 1a and 1b, and not by their numbers.
    """
    if not (logs := _sample(logs)):
        return []
    commands, faults = _changes(logs, "desired"), []
    likeness = {lag: _correlations(_changes(logs, "pressures", lag), commands) for lag in range(EARLIEST, LATEST + 1)}
    lag = max(likeness, key=lambda lag: likeness[lag].max(axis=1).sum())
    if lag not in USUAL_LAGS and likeness[lag].max() > 0.5:
        faults.append(
            f"The measured pressures come {abs(lag) * STEP_S:.2f} s {'before' if lag < 0 else 'after'} their commands, "
            "which is not how valves act. Check that both are logged on the same clock."
        )
    # A slow muscle's changes hardly resemble its command's, but its level does.
    levels = _correlations(_joined(logs, "pressures"), _joined(logs, "desired"))
    for muscle, row in enumerate(likeness[lag]):
        if row[muscle] < 0.3 and (levels[muscle, muscle] < 0.2 or row.max() > 0.5) and commands[:, muscle].std() > 0.01:
            other = (
                f"the commands of muscle {_name(int(row.argmax()), paired)}"
                if row.max() > 0.5
                else "no muscle's commands"
            )
            faults.append(
                f"The measured pressure of muscle {_name(muscle, paired)} follows {other}. Check its sensor, "
                "its valve, and the order of the columns."
            )
    if action_gain is not None and not faults:
        # Early in a stroke no command has met the end of its range, so there the pressures show the true gain.
        measured = np.concatenate([log.pressures[4 + lag : 10 + lag] - 0.5 for log in logs]).ravel()
        rebuilt = np.concatenate([log.desired[4:10] - 0.5 for log in logs]).ravel()
        ratio = float(measured @ rebuilt / max(rebuilt @ rebuilt, 1e-12))
        if not 0.7 < ratio < 1.4:
            faults.append(
                f"The measured pressures move {ratio:.2f} times as far as the desired ones that were rebuilt with "
                f"mode.action_gain={action_gain:g}. Try mode.action_gain={action_gain * ratio:.2g}."
            )
    return faults


def joint_faults(logs: Sequence[ArmLog]) -> list[str]:
    """Name the angles that do not answer their own pair of muscles. An arm without such pairs has no such faults."""
    if not (logs := _sample(logs)) or logs[0].shape[1] != 2 * logs[0].shape[0]:
        return []
    (explained, pulls), rows = _explained(logs), sum(map(len, logs))
    chance = 0.03 + 100 / rows  # the most that a wrong order gains in the paper's published strokes, and a margin
    joints, pairs = linear_sum_assignment(explained, maximize=True)
    if explained[joints, pairs].sum() - explained.trace() > chance:
        moved = joints[joints != pairs]
        details = "; ".join(
            f"the angle of joint {joint + 1} follows the muscles of joint {pairs[joint] + 1}" for joint in moved
        )
        return [
            f"The columns of joints {_listed([str(joint + 1) for joint in moved])} seem exchanged: {details}. Check "
            "the order of the angles' columns, and of the encoders' and the valves' connections."
        ]
    faults = [
        f"Joint {joint + 1} turns against its muscles: the first muscle of each pair must make its joint's angle "
        "grow. Check the sign of that angle, and the order of that pair."
        for joint in np.flatnonzero((pulls.diagonal() < 0) & (explained.diagonal() > chance / 2))
    ]
    small = abs(_joined(logs, "angles")).max(axis=0) < LARGEST_RADIANS
    swings = np.ptp(np.concatenate([_drives(log) for log in logs]), axis=0) > 0.6  # which no friction withstands
    return faults + [
        f"The angle of joint {joint + 1} seems to be in radians, not degrees: it follows its muscles, but never "
        f"exceeds 3.14°. Name it q{joint + 1}_rad, or check that the joint is not stuck."
        for joint in np.flatnonzero(small & swings & (explained.diagonal() > chance / 2))
        # `unit_faults` names all joints at once. A single one may truly rest for some strokes.
        if not small.all() and rows > 3 * FEWEST_ROWS
    ]


def _explained(logs: Sequence[ArmLog]) -> tuple[Floats, Floats]:
    """Return how much of each joint's acceleration each pair of muscles explains, and its pull; both (joints, pairs).

    The first is Granger's measure: the log of the ratio by which the pair shrinks the squared error of a linear fit to
    the joint's own angle and speed. Plain correlations mislead, as a policy moves all joints together.
    """

    def at(tables: Sequence[Floats], offset: int) -> Floats:
        return np.concatenate([table[HALF_WINDOW + offset : len(table) - HALF_WINDOW + offset] for table in tables])

    def fit(inputs: Floats, wanted: Floats) -> tuple[float, float]:
        weights = np.linalg.lstsq(inputs, wanted)[0]
        return np.log(np.square(wanted - inputs @ weights).mean() + 1e-18), weights[3:].sum()

    before, now, after = (at([log.angles for log in logs], offset) for offset in (-HALF_WINDOW, 0, HALF_WINDOW))
    drives = list(map(_drives, logs))
    pairs = np.stack([at(drives, offset) for offset in range(-HALF_WINDOW, HALF_WINDOW, 2)]).T  # (pairs, rows, lags)
    states = np.stack([now, now - before, np.ones_like(now)]).T
    joints = list(zip(states, (after - 2 * now + before).T, strict=True))
    alone = np.array([fit(state, wanted)[0] for state, wanted in joints])
    driven = np.array([[fit(np.hstack([state, pair]), wanted) for pair in pairs] for state, wanted in joints])
    return alone[:, None] - driven[..., 0], driven[..., 1]


def _drives(log: ArmLog) -> Floats:
    return log.pressures[:, ::2] - log.pressures[:, 1::2]


def _sample(logs: Sequence[ArmLog]) -> list[ArmLog]:
    """Return an even sample of the logs that are long enough to compare, or none if those hold too few rows."""
    logs = [log.part(0, MOST_ROWS) for log in logs if len(log) > 2 * (LATEST - EARLIEST)]
    rows = sum(map(len, logs))
    return logs[:: max(rows // MOST_ROWS, 1)] if rows >= FEWEST_ROWS else []


def _joined(logs: Sequence[ArmLog], name: str) -> Floats:
    return np.concatenate([getattr(log, name) for log in logs])


def _changes(logs: Sequence[ArmLog], name: str, lag: int = 0) -> Floats:
    tables = (getattr(log, name) for log in logs)
    return np.concatenate([(t[SPAN:] - t[:-SPAN])[lag - EARLIEST : len(t) - SPAN - LATEST + lag - 1] for t in tables])


def _correlations(first: Floats, second: Floats) -> Floats:
    """Return that of each column of `first` with each of `second`; 0 for a column that is constant."""
    first, second = ((table - table.mean(axis=0)) / (table.std(axis=0) + 1e-9) for table in (first, second))
    return first.T @ second / len(first)


def _not_percent(kind: str, muscles: Flags, shares: bool) -> str:
    names, ending = [_name(muscle) for muscle, named in enumerate(muscles) if named], "_des" * (kind == "desired")
    subject = f"The {kind} pressures" + f" of {_listed(names)}" * (not muscles.all())
    if shares:
        return f"{subject} seem to be shares from 0 to 1, not percent. Name such a column p{names[0]}{ending}_share."
    return f"{subject} seem to be in a unit such as bar, not percent. Give them in percent of each muscle's range."


def _name(muscle: int, paired: bool = True) -> str:
    return f"{muscle // 2 + 1}{'ab'[muscle % 2]}" if paired else str(muscle + 1)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
