"""How well the default fit predicts whole trials of a real pneumatic leg that it was not given.

    python -m tests.benchmarks.leg --out runs/leg

MTT_LAB_DATA names the folder that holds leg/steps.csv. Fold K leaves out every fifth trial from the K-th on, and is
fitted with the seed 11 + K. The error is worked out here, from predictions.csv and the lab's own rows.
"""

import argparse
import subprocess
import sys
import time

import numpy as np

import mtt
from tests.benchmarks.learning import DATA

FOLDS = 5
TIME, ANGLES = "relative_time", ["thigh_theta21", "calf_theta32"]
COLUMNS = (
    f"mode.columns={{time_s:{TIME},angles_deg:[{','.join(ANGLES)}],desired:[current_pressure1,current_pressure2],"
    "pressure_range:[0,50000]}"
)


def command(folder, *arguments):
    """Run mtt as a user does, and return the seconds that it took."""
    started = time.perf_counter()
    quiet = ["wandb.mode=disabled", f"hydra.run.dir={folder}"]
    subprocess.run([sys.executable, "-m", "mtt", *arguments, *quiet], check=True)
    return time.perf_counter() - started


def measure(fold, out):
    header, *lines = (DATA / "leg" / "steps.csv").read_text(encoding="utf-8").splitlines()
    table = np.loadtxt(lines, delimiter=",", usecols=[header.split(",").index(name) for name in (TIME, *ANGLES)])
    trials = np.cumsum(np.diff(table[:, 0], prepend=-np.inf) < 0)
    left_out = trials % FOLDS == fold
    out.mkdir(parents=True)
    for name, rows in (("fitted.csv", ~left_out), ("left_out.csv", left_out)):
        (out / name).write_text("\n".join([header, *np.array(lines)[rows], ""]), encoding="utf-8")
    seconds = command(out / "fit", "mode=identify", f"mode.logs={out}/fitted.csv", COLUMNS, f"seed={11 + fold}")
    fitted = ["--config-dir", f"{out}/fit/conf", "robot=fitted"]
    command(out / "validated", *fitted, "mode=validate", f"mode.logs={out}/left_out.csv", COLUMNS)
    predicted = np.loadtxt(out / "validated" / "predictions.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    truth, trials = table[left_out, 1:], trials[left_out]
    assert np.array_equal(predicted[:, 0], np.arange(len(truth))), "each row must be predicted"
    errors, held = np.degrees(predicted[:, 1:]) - truth, truth[np.searchsorted(trials, trials)] - truth
    worst = max(rms(errors[trials == trial]) for trial in set(trials))
    return len(set(trials)), rms(errors), worst, rms(held), seconds


def rms(errors):
    return np.sqrt(np.square(errors).mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=mtt.absolute_path, required=True)
    parser.add_argument("--folds", type=int, nargs="+", choices=range(FOLDS), default=[1, 2, 3])
    arguments = parser.parse_args()
    results = {fold: measure(fold, arguments.out / f"fold_{fold}") for fold in arguments.folds}
    print("\n| Fold | Trials left out | RMS, ° | Worst trial, ° | Holding the start, ° | Seconds to fit |")
    print("|---|---|---|---|---|---|")
    for fold, figures in results.items():
        print("| {} | {} | {:.2f} | {:.2f} | {:.1f} | {:.0f} |".format(fold, *figures))


if __name__ == "__main__":
    main()
