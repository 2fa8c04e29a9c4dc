"""How well the fitted flight model predicts the first bounce: python -m tests.benchmarks.ball_prediction [PATH ...]

Without a path, it takes the lab's recordings from MTT_LAB_DATA.
"""

import os
import sys
from pathlib import Path

import numpy as np

from mtt_plugins.physics.flight import ball_physics, changed, constant_law
from mtt_plugins.tools.identify.ball_fit import arcs_of, bounce_errors, fit_flight
from tests.helpers.recording_files import context_for, load

FOLDS = 5
LAB_SETS = [
    "throws/ball_gun_pos_3",
    "throws/ball_gun_pos_2",
    "throws/new_ball_gun",
    "aimy/mn5008_no_spin.hdf5",
    "aimy/mn5008_topspin.hdf5",
    "robot_ball_logs",
]


def cross_validated_errors(path):
    """Return each model's errors, m: every throw is predicted by a model fitted without it."""
    throws, scene, default = load(path).distinct, context_for().scene, ball_physics(context_for())
    laws = {"measured": default, "constant": constant_law(default)}
    errors = {name: bounce_errors(throws, scene, law) for name, law in laws.items()}
    starts = {f"{name}, fitted": law for name, law in (laws | {"spin-free": changed(default, magnus=0.0)}).items()}
    errors |= {name: [] for name in starts}
    for fold in range(FOLDS):
        others = [throw for number, throw in enumerate(throws) if number % FOLDS != fold]
        for name, start in starts.items():
            errors[name].extend(bounce_errors(throws[fold::FOLDS], scene, fit_flight(arcs_of(others, start), start)))
    return errors


def main():
    for path in sys.argv[1:] or [Path(os.environ["MTT_LAB_DATA"], name) for name in LAB_SETS]:
        errors = cross_validated_errors(path)
        medians = "; ".join(f"{100 * np.median(values):.2f} cm {name}" for name, values in errors.items())
        print(f"{Path(path).name}, {len(errors['measured'])} throws: median {medians}")


if __name__ == "__main__":
    main()
