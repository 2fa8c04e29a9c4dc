"""Train on synthetic throws alone, and play real ones: python -m tests.benchmarks.generator [SEED ...]

The real throws come from MTT_LAB_DATA.
"""

import os
import sys
import tempfile
from pathlib import Path

import mtt
from tests.conftest import QUIET

LAUNCHERS = ["ball_gun_pos_3", "ball_gun_pos_2", "new_ball_gun"]  # the generator is fitted to the first only


def main():
    throws, lines = Path(os.environ["MTT_LAB_DATA"], "throws"), []
    for seed in sys.argv[1:] or "012":
        with tempfile.TemporaryDirectory() as folder:
            mtt.run_experiment([f"seed={seed}", f"hydra.run.dir={folder}/trained", *QUIET])
            for name in LAUNCHERS:
                where = [f"run={folder}/trained", f"ball_source.path={throws / name}", f"hydra.run.dir={folder}/{name}"]
                score = mtt.run_experiment(["mode=eval", *where, *QUIET]).summary["eval"]
                lines.append(f"seed {seed}, {name}: {score['return_rate']:.1%} returned (simulated arm)")
    print("\n".join(lines))


if __name__ == "__main__":
    main()
