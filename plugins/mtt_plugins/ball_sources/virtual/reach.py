"""Which throws a racket can reach, and where its arm would reach more."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import distance_transform_edt, uniform_filter
from scipy.spatial import KDTree

import mtt
from mtt import Floats
from mtt_plugins.recordings.cleaning.resampling import first_bounce
from mtt_plugins.recordings.throw import Throw

ENOUGH = 0.95  # of the throws; below this, a better place is sought
MOST_THROWS, MOST_THROWS_SEARCHED = 1000, 60
CELL_M, MOST_CELLS = 0.05, 80  # of the search; its cells grow for an arm that is more than so many across
PLAYED_WITHIN_M = 0.5  # of the table's end, where balls are still high and close together
FACING_DEG = 45.0  # between the blade's normal and the table's length, at most
FORECAST_TOLERANCE_M = 0.35
BACKSWING_M = 0.2
ROOM_TO_SWING_CELLS = 2  # a good place stays good when the arm moves this far in any direction


def tell_reach(throws: Sequence[Throw], centres: Floats, normals: Floats, scene: mtt.Scene) -> None:
    """Say what share of the throws pass within the blade's radius of any of the racket's (P, 3) poses."""
    if np.median(centres[:, 1]) < scene.shoulder[1] - scene.reach:
        longer = scene.forearm + scene.shoulder[1] - scene.reach - centres[:, 1].min()
        return mtt.log.warning(
            f"Throws end {scene.reach:.2f} m behind scene.shoulder, and the racket is mostly further back. "
            f"Set scene.forearm={longer:.2f} to let them fly on."
        )
    paths = [_playable(throw) for throw in _some(throws, MOST_THROWS)]
    facing = centres[abs(normals[:, 1]) >= math.cos(math.radians(FACING_DEG))]
    share, playable = (len(_reached(paths, some, scene)) / len(paths) for some in (centres, facing))
    text = f"The racket can reach {share:.0%} of the throws"
    if playable >= ENOUGH:
        mtt.log.info(f"{text}.")
        if change := _forecast_setting(_reached(paths, facing, scene), scene, scene.shoulder[1]):
            mtt.log.warning(f"Observations forecast the ball for a place far from the racket. Set{change}.")
        return
    remedy = "turn the arm with scene.mount_deg, widen its joints' ranges, or give other throws"
    if share - playable > 1 - ENOUGH:
        text += f", but only {playable:.0%} with its blade facing the opponent"
        remedy = f"check that the z axis of the racket's site is the blade's normal, {remedy}"
    shift = _best_shift(_some(paths, MOST_THROWS_SEARCHED), facing, centres[0], scene) if len(facing) else np.zeros(3)
    place = (scene.shoulder + shift).round(2) + 0.0
    reached = _reached(paths, facing + place - scene.shoulder, scene)
    if (better := len(reached) / len(paths)) > playable:
        settings = f"'scene.shoulder=[{','.join(f'{value:g}' for value in place)}]'"
        settings += _forecast_setting(reached, scene, place[1])
        remedy = f"With {settings} it reaches {better:.0%}." + f" For more, {remedy}." * (better < ENOUGH)
    else:
        remedy = f"No other place does better: {remedy}."
    mtt.log.warning(f"{text}. {remedy}")


def _reached(paths: Sequence[Floats], centres: Floats, scene: mtt.Scene) -> list[Floats]:
    """Return the parts of (T, 3) paths that a blade at any of these centres can touch, for those that have such."""
    balls = np.concatenate(paths)
    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    within = np.isfinite(tree.query(balls, distance_upper_bound=scene.racket_radius)[0])
    parts = np.split(within, np.cumsum([len(path) for path in paths])[:-1])
    return [path[part] for path, part in zip(paths, parts, strict=True) if part.any()]


def _behind_the_table(paths: Sequence[Floats], scene: mtt.Scene) -> Sequence[Floats]:
    """Return the parts of the paths where balls are usually played, or the whole ones if none gets there."""
    parts = [
        path[abs(path[:, 1] + (scene.table_length + PLAYED_WITHIN_M) / 2) <= PLAYED_WITHIN_M / 2] for path in paths
    ]
    return [part for part in parts if len(part)] or paths


def _forecast_setting(reached: Sequence[Floats], scene: mtt.Scene, shoulder_y: float) -> str:
    """Return the override that moves the forecast to where the racket meets the balls, if it is far from there."""
    ahead = np.median(np.concatenate(_behind_the_table(reached, scene))[:, 1]) - shoulder_y
    return f" scene.contact_ahead={ahead:.1f}" if abs(ahead - scene.contact_ahead) > FORECAST_TOLERANCE_M else ""


def _playable(throw: Throw) -> Floats:
    """Return the ball's (T, 3) positions from its first bounce on, for as long as it is above the table's height."""
    bounce_s = np.nan_to_num(first_bounce(throw.states)[3])
    path = throw.states[min(int(bounce_s / mtt.STEP_S), len(throw.states) - 1) :, :3]
    return path[path[:, 2] >= min(path[:, 2].max(), 0.0)]


def _best_shift(paths: Sequence[Floats], workspace: Floats, start: Floats, scene: mtt.Scene) -> Floats:
    """Return a (3,) move of the arm, m, with which it reaches about the most throws, with room to spare.

    Of those, it is the one that best brings the racket's `start` just behind the balls, where learning soon hits them.
    """
    cell = max(CELL_M, np.ptp(workspace, axis=0).max() / MOST_CELLS)
    pad = int(scene.racket_radius / cell) + 1
    cells = np.rint(workspace / cell).astype(int)
    last = cells.max(axis=0) + pad
    empty = np.ones(last - cells.min(axis=0) + pad + 1, bool)
    empty[tuple((last - cells).T)] = False  # mirrored, so that it lists the shifts that bring the racket to a ball
    within = distance_transform_edt(empty) * cell <= 0.7 * scene.racket_radius

    balls = [np.unique(np.rint(path / cell).astype(int), axis=0) for path in _behind_the_table(paths, scene)]
    first = np.concatenate(balls).min(axis=0)
    counts = np.zeros(np.concatenate(balls).max(axis=0) - first + within.shape)
    for path in balls:
        reached = np.zeros(counts.shape, bool)
        for corner in path - first:
            reached[tuple(map(slice, corner, corner + within.shape))] |= within
        counts += reached
    scores = counts + uniform_filter(counts, 2 * ROOM_TO_SWING_CELLS + 1, mode="constant")
    shifts = cell * (np.argwhere(scores >= 0.99 * scores.max()) + first - last)
    over_the_table = scene.shoulder[1] + shifts[:, 1] > max(-scene.table_length / 2, scene.shoulder[1])
    ideal = cell * np.concatenate(balls).mean(axis=0) - (0.0, BACKSWING_M, 0.0) - start
    return shifts[np.lexsort((np.linalg.norm(shifts - ideal, axis=1), over_the_table))[0]]


def _some(items: Sequence, most: int) -> Sequence:
    return items[:: -(-len(items) // most)]
