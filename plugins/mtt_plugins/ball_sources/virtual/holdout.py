"""Set throws aside for evaluation, and never one that the policy has been trained on, in any run that led to it."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

import mtt
from mtt import Flags, Floats
from mtt_plugins.recordings.loading import find_throws
from mtt_plugins.recordings.throw import Throw

FEWEST_TO_SPLIT = 5
TRAINED = "the throws that the policy was trained on"  # the name of that file among the run's inputs
SAME_M = 0.0006  # well below a tracker's noise, and above what float32 or four decimals lose
FINGERPRINT_SIZE = 21
_WHERE, _SHAPE = slice(0, 12), slice(12, FINGERPRINT_SIZE)


class Split:
    """Which of a run's throws are for training and which for its evaluation. Every purpose finds the same split.

    Attributes:
        trained: (N,) the throws that the policy had been trained on before this run; None if that is not known.
        aside: (N,) those that this run does not train on either.
    """

    def __init__(self, throws: Sequence[Throw], share: float, context: mtt.Context) -> None:
        self._share, self._marks = share, fingerprints(throws)
        self._earlier = _trained_before(context)
        self.trained = None if self._earlier is None else _among(self._marks, self._earlier)
        unseen = np.zeros(len(throws), dtype=np.bool_) if self.trained is None else ~self.trained
        self.aside = _draw(unseen, share, context.seed)

    def select(self, throws: Sequence[Throw], context: mtt.Context) -> list[Throw]:
        """Return those of the split's throws that are for `context.purpose`. Training notes that it has had them."""
        count = int(self.aside.sum())
        if context.purpose == "train":
            self._note_training(context)
            training = [throw for throw, aside in zip(throws, self.aside, strict=True) if not aside]
            reachable = [throw for throw in training if throw.reachable]
            if not reachable:
                mtt.log.warning(
                    "No training throw comes within the arm's reach, so none can be hit. Check with mode=inspect."
                )
            return reachable or training
        if context.purpose == "holdout" and count:
            mtt.log.info(f"Evaluation uses {count} of the {len(throws)} throws, set aside by seed and not trained on.")
            return [throw for throw, aside in zip(throws, self.aside, strict=True) if aside]
        if context.purpose == "holdout":
            mtt.log.warning(
                f"Could not set throws aside, as {self._obstacle()}: evaluation uses the throws trained on."
            )
        elif self.trained is not None and self.trained.any():
            mtt.log.info(f"The policy was trained on {self.trained.sum()} of these {len(throws)} throws.")
        return list(throws)

    def _obstacle(self) -> str:
        if self._share == 0:
            return "ball_source.holdout is 0"
        if len(self.aside) < FEWEST_TO_SPLIT:
            return f"there are fewer than {FEWEST_TO_SPLIT}"
        if self.trained is None:
            return "the policy comes from a run of an earlier release whose throws cannot be found"
        return "the policy has been trained on all of them"

    def _note_training(self, context: mtt.Context) -> None:
        marks = np.empty(0, dtype=np.float32)  # stands for "not known"
        if self._earlier is not None and self.trained is not None:
            marks = np.concatenate([self._earlier, self._marks[~self.aside & ~self.trained]])
        context.inputs.keep(TRAINED, ".npy", partial(np.save, arr=marks))


def fingerprints(throws: Sequence[Throw]) -> Floats:
    """Return (N, 21) m, by which a throw is known again under any name and in any format.

    They are its first positions, which survive another cut, and the shape of its path, which survives another origin.
    """
    marks = np.empty((len(throws), FINGERPRINT_SIZE), dtype=np.float32)
    for row, throw in zip(marks, throws, strict=True):
        track = throw.track
        points = throw.states[:, :3] if track is None else track.positions
        if track is not None and track.velocity is not None and len(points) == 1:  # a launch state
            points = points + np.linspace(0.0, 1.2, 13)[:, None] * track.velocity
        last = len(points) - 1
        row[_WHERE] = points[np.minimum([0, 4, 8, 12], last)].ravel()
        # Many launch states share a velocity, and differ in their place alone.
        origin = 0.0 if track is None or len(track.times) == 1 else points[0]
        row[_SHAPE] = (points[[last // 3, 2 * last // 3, last]] - origin).ravel()
    return marks


def _among(marks: Floats, known: Floats) -> Flags:
    if len(known) == 0:
        return np.zeros(len(marks), dtype=np.bool_)
    from scipy.spatial import KDTree  # slow to import, and a new policy has no need of it

    distances = [
        KDTree(np.unique(known[:, part], axis=0)).query(marks[:, part], p=np.inf, distance_upper_bound=SAME_M)[0]
        for part in (_WHERE, _SHAPE)
    ]
    return np.isfinite(np.minimum(*distances))


def _draw(unseen: Flags, share: float, seed: int) -> Flags:
    count, aside = len(unseen), np.zeros_like(unseen)
    if share > 0 and count >= FEWEST_TO_SPLIT:
        # Not from context.rng: training and its evaluation must draw the same split.
        order = np.random.default_rng(seed).permutation(count)
        aside[order[unseen[order]][: min(max(round(share * count), 1), count - 1)]] = True
    return aside


def _trained_before(context: mtt.Context) -> Floats | None:
    """Return the fingerprints of all that the run's policy has been trained on, or None if they cannot be had."""
    if (path := context.inputs.find(TRAINED)) is not None:
        known = np.load(path, allow_pickle=False)
        return known if known.shape[1:] == (FINGERPRINT_SIZE,) else None
    marks, seen = [np.empty((0, FINGERPRINT_SIZE), dtype=np.float32)], set()
    folder = context.config.get("run_record", {}).get("unrecorded")
    # Runs of format 1 kept no record, but their split follows from their seed.
    while folder is not None and folder not in seen:
        seen.add(folder)
        try:
            config = mtt.load_config({"run": Path(folder)})
            if "holdout" in config["ball_source"]:
                throws = find_throws(mtt.Context(config, registry=context.registry)).distinct
                aside = _draw(np.ones(len(throws), dtype=np.bool_), config["ball_source"]["holdout"], config["seed"])
                marks.append(fingerprints(throws)[~aside])
            folder = mtt.read_config(folder)["init"]
        except mtt.MttError:
            return None
    return np.concatenate(marks)
