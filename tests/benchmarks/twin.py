"""The twin's learning results: on itself, and on two judges that it shares nothing with. All are simulated.

    python -m tests.benchmarks.twin carry_over smash recipe new_arm curve --out runs/twin

Policies train on `ball_gun_pos_3` from the folder that MTT_LAB_DATA names, and play the throws set aside. Finished runs
in --out are used again. Further KEY=VALUE arguments go to every run.
"""

import argparse
import json
import os
from pathlib import Path

import numpy as np
import torch

import mtt
from tests.benchmarks import judges

THROWS = Path(os.environ.get("MTT_LAB_DATA", "MTT_LAB_DATA-is-not-set")) / "throws" / "ball_gun_pos_3"
WITHOUT = {
    "Without the ensemble: physics alone, and so no caution": ["robot.corrections=null"],
    "Without caution": ["task.caution=0"],
    "Without the lower gain": ["action.gain=1"],
    "Without randomisation": [f"robot.randomise.{key}=0" for key in ("spread", "delay_s", "disturbance")],
    "Without the cost of a fault": ["task.fault_cost=0"],
    "`robot=sim`": ["robot=sim"],
}
REAL_STEPS, REAL_GAIN = 330_000, 0.25  # of the real run


class Bench:
    def __init__(self, out, seeds, overrides):
        self._out, self.seeds, self._overrides = out, seeds, overrides

    def train(self, name, seed, *overrides):
        folder = self._out / f"{name}_{seed}"
        common = [f"ball_source.path={THROWS}", "wandb.mode=disabled", "report.enabled=false", *self._overrides]
        if not (folder / "config.yaml").exists():
            mtt.run_experiment([*overrides, *common, f"seed={seed}", f"hydra.run.dir={folder}"], [judges])
        elif not (folder / "summary.json").exists():
            mtt.run_experiment([f"resume={folder}"], [judges])
        return folder, json.loads((folder / "summary.json").read_text())

    def row(self, title, name, *overrides):
        """Print a table's row: the figures on the arm that was trained on, and on each judge."""
        runs = [self.train(name, seed, *overrides) for seed in self.seeds]
        columns = [[summary["eval"] for _, summary in runs]]
        columns += [[judges.judge(folder, kind) for folder, _ in runs] for kind in judges.KINDS]
        print(f"RESULT | {title} | {' | '.join(map(cell, columns))} |", flush=True)
        return runs


def cell(results):
    rates = [100 * each["return_rate"] for each in results]
    error, speed = (np.mean([each[key] or np.nan for each in results]) for key in ("landing_error_m", "ball_speed_mps"))
    each = f" ({', '.join(f'{rate:.0f}' for rate in rates)})" * (len(rates) > 1)
    return f"{np.mean(rates):.0f}%{each}, {error:.2f} m, {speed:.1f} m/s"


def carry_over(bench):
    print("RESULT", [summary["beyond_data"] for _, summary in bench.row("`task=return`", "return")])


def smash(bench):
    print("RESULT", [summary["beyond_data"] for _, summary in bench.row("`task=smash`", "smash", "task=smash")])


def recipe(bench):
    for index, (title, overrides) in enumerate(WITHOUT.items()):
        bench.row(title, f"without_{index}", *overrides)


def new_arm(bench):
    for kind in judges.KINDS:
        arm = [
            "robot=judge",
            f"++robot.kind={kind}",
            "++robot.num_arms=128",
            "experiment=new_arm",
            "mode.robot_minutes=15",
        ]
        runs = [bench.train(f"new_arm_{kind}", seed, *arm)[1] for seed in bench.seeds]
        print(f"RESULT | {kind} | {cell([summary['eval'] for summary in runs])} |", flush=True)


def curve(bench):
    """The share of training strokes that hit, by tenths of as many steps as the real run took."""
    for gain in (REAL_GAIN, 1.0):
        overrides = ["experiment=paper", "robot=twin", f"action.gain={gain}", f"steps={REAL_STEPS}"]
        overrides += [f"robot.randomise.{key}=0" for key in ("spread", "delay_s", "disturbance")]
        curves = []
        for seed in bench.seeds:
            lines = (bench.train(f"paper_{gain}", seed, *overrides)[0] / "metrics.jsonl").read_text().splitlines()
            rates = [line["train/hit_rate"] for line in map(json.loads, lines) if "train/hit_rate" in line]
            curves.append([part.mean() for part in np.array_split(np.array(rates), 10)])
        print(f"RESULT | {gain} | {' | '.join(f'{rate:.0%}' for rate in np.mean(curves, axis=0))} |", flush=True)


PARTS = {part.__name__: part for part in (carry_over, smash, recipe, new_arm, curve)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/twin"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13])
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    bench = Bench(arguments.out, arguments.seeds, [part for part in arguments.parts if "=" in part])
    for part in arguments.parts:
        if "=" not in part:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
