"""Does mtt's contact agree with the lab's simulator on hit or miss, given the logged angles and balls?

    python -m tests.benchmarks.lab_contact

The lab's hit shows as a jump in the ball's velocity near the arm. From there on the logged ball is the struck one, so
for mtt the incoming ball is flown on in its place.
"""

import numpy as np

import mtt
from mtt_plugins.physics.contact import first_touch
from mtt_plugins.physics.kinematics import racket_pose
from mtt_plugins.recordings.arm_formats.lab_strokes import BALL, read_tables
from tests.helpers.lab_strokes import lab_strokes, stroke_files

LEGACY_ORIGIN = np.array([0.8, 1.7, -0.455])
JUMP_MPS, NEAR_M, FLOWN_ON = 1.2, 0.3, 12  # the last in steps


def compare(log, scene):
    """Return whether the lab and mtt see a hit, the least gap, m, and how far outside the rim that is."""
    ball = read_tables(stroke_files() / log.name)[0][log.file_rows, BALL]
    positions, velocities = ball[:, :3] - LEGACY_ORIGIN, ball[:, 3:]
    centres, normals = racket_pose(log.angles, scene)
    near = (np.linalg.norm(positions - centres, axis=1) < NEAR_M) & (positions[:, 2] > 0.1)  # no bounce on the table
    jumps = np.flatnonzero(near[:-1] & (np.linalg.norm(np.diff(velocities, axis=0), axis=1) > JUMP_MPS))
    if len(jumps):
        last = jumps[0]
        times = mtt.STEP_S * np.arange(len(positions[last : last + FLOWN_ON]))[:, None]
        positions = np.vstack([positions[:last], positions[last] + velocities[last] * times - [0, 0, 4.905] * times**2])
    offsets, normals = positions - centres[: len(positions)], normals[: len(positions)]
    touches = [
        first_touch(
            *map(tuple, (*offsets[row : row + 2], *normals[row : row + 2])), scene.racket_radius, scene.ball_radius
        )
        for row in np.flatnonzero(np.linalg.norm(offsets[:-1], axis=1) < 0.25)
    ]
    fine = np.linspace(0, len(offsets) - 1, 10 * len(offsets))
    offsets, normals = (
        np.array([np.interp(fine, range(len(each)), axis) for axis in each.T]).T for each in (offsets, normals)
    )
    height = np.vecdot(offsets, normals)
    beside = np.sqrt(np.maximum(np.vecdot(offsets, offsets) - height**2, 0.0)) - scene.racket_radius
    gap = np.hypot(height, np.maximum(beside, 0.0)).min() - scene.ball_radius
    crossing = beside[np.hypot(height, np.maximum(beside, 0.0)).argmin()]
    return bool(len(jumps)), any(share >= 0 for share, _, _ in touches), gap, crossing


def agreement(logs):
    scene = mtt.Context(mtt.load_config([])).scene
    return np.array([compare(log, scene) for log in logs if log.file_rows[0] == 1]).T


def main():
    lab, ours, gap, beside = agreement(lab_strokes())
    print(f"Of {len(lab)} strokes, the lab hits {lab.mean():.1%} and mtt {ours.mean():.1%}.")
    print(f"They agree in {np.mean(lab == ours):.1%}.")
    only_lab, only_ours = lab > ours, ours > lab
    print(
        f"Only the lab hits {only_lab.sum()}: mtt's ball passes",
        np.percentile(gap[only_lab], [50, 90]).round(3),
        "m away",
    )
    print(
        f"Only mtt hits {only_ours.sum()}: its ball's centre is",
        np.percentile(beside[only_ours], [10, 50]).round(3),
        "m outside the rim",
    )
    tenths = np.array_split(lab, 10)
    print("The real hit rate by tenths of the run:", [round(100 * part.mean()) for part in tenths])


if __name__ == "__main__":
    main()
