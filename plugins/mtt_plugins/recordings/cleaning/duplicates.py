"""Find throws that were given more than once, so that none is both trained on and set aside."""

from collections.abc import Sequence

import numpy as np

from mtt import Floats
from mtt_plugins.recordings.throw import Throw

SAME_M = 0.0003  # well below a tracker's noise, and above what float32 or four decimals lose
FEW_THROWS = 300  # are quickly compared in all pairs


def find_copies(throws: Sequence[Throw], groups: Sequence[tuple[str, str]]) -> dict[int, int]:
    """Map the index of each copy to that of the first throw like it. `groups` are each throw's file and group.

    A copy has the same path in the same place; or, in another group of the same file, the same path anywhere, since
    the lab's store holds shifted copies of its throws.
    """
    if len(throws) < 2:
        return {}
    marks = np.array([_landmarks(throw) for throw in throws])  # (N, 4, 3)
    copies = _matches(marks)
    if len({group for _, group in groups}) > 1:
        for copy, first in _matches(marks - marks[:, :1]).items():
            if groups[copy][0] == groups[first][0] and groups[copy][1] != groups[first][1]:
                copies.setdefault(copy, first)
    return copies


def _landmarks(throw: Throw) -> Floats:
    """Four raw positions, which carry the recording's own noise; of a launch state, four of its flight."""
    recorded = throw.track is not None and throw.samples > 1
    positions = throw.track.positions if throw.track is not None and recorded else throw.states[:, :3]
    last = len(positions) - 1
    return positions[[0, last // 3, 2 * last // 3, last]]


def _matches(marks: Floats) -> dict[int, int]:
    if len(marks) <= FEW_THROWS:
        flat = marks.reshape(len(marks), -1)
        if (np.abs(flat[:, None] - flat).max(axis=2) <= SAME_M).sum() == len(flat):
            return {}
    from scipy.spatial import KDTree  # slow to import

    # Exact copies first: a tree cannot tell them apart, and would compare each with all the others.
    points, firsts, kinds = np.unique(marks.reshape(len(marks), -1), axis=0, return_index=True, return_inverse=True)
    tree, original = KDTree(points), firsts.copy()
    nearest = tree.query(points, k=2, p=np.inf, distance_upper_bound=SAME_M)[0][:, 1]
    for kind in sorted(np.flatnonzero(np.isfinite(nearest)).tolist(), key=firsts.__getitem__):
        if original[kind] == firsts[kind]:
            alike = tree.query_ball_point(points[kind], SAME_M, p=np.inf)
            original[alike] = np.minimum(original[alike], firsts[kind])
    # numpy 2.0.0 alone returns `kinds` as a column.
    return {index: first for index, first in enumerate(original[kinds.ravel()].tolist()) if first != index}
