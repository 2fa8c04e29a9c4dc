"""How well each rebound predicts Sony AI's real racket impacts, from MTT_LAB_DATA: python -m tests.benchmarks.rubber"""

import os
from pathlib import Path

import numpy as np

from tests.helpers.matches import read_racket_impacts
from tests.helpers.recording_files import context_for


def main():
    impact, *real = read_racket_impacts(Path(os.environ["MTT_LAB_DATA"], "racket_impacts.csv"))
    for name in ("normal", "spin"):
        predicted = context_for(f"rebound={name}").build("rebound")(impact)
        velocity, spin = np.median(np.linalg.norm(np.subtract(predicted, real), axis=2), axis=1)
        print(f"rebound={name}, {len(impact.normal)} impacts: median error {velocity:.2f} m/s and {spin:.0f} rad/s")


if __name__ == "__main__":
    main()
