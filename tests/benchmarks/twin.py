"""The twin's learning results: on itself, and on eight judges that it shares nothing with. All are simulated.

    python -m tests.benchmarks.twin carry_over smash --seeds 31 32 33 34 35
    python -m tests.benchmarks.twin serve recipe robustness changed_arm new_arm curve

Policies train on `ball_gun_pos_3` from the folder that MTT_LAB_DATA names, and play the throws set aside. Finished runs
in --out are used again. Further KEY=VALUE arguments go to every run.
"""

import argparse
import itertools
import json
import os
from pathlib import Path

import numpy as np
import torch
from scipy.stats import pearsonr, spearmanr

import mtt
from tests.benchmarks import judges

THROWS = Path(os.environ.get("MTT_LAB_DATA", "MTT_LAB_DATA-is-not-set")) / "throws" / "ball_gun_pos_3"
ABLATIONS = {
    "no_sweet_spot": ["costs.sweet_spot=0"],
    "no_action_cost": ["costs.action_change=0"],
    "no_saturation_cost": ["costs.saturation=0"],
    "no_scatter": ["robot.randomise.scatter_deg=0"],
    "no_spread": ["robot.randomise.spread=0"],
    "no_looseness": ["robot.randomise.looseness=0"],
    "no_sideways_cost": ["costs.sideways=0"],
    "no_fault_cost": ["task.fault_cost=0"],
    "no_delay": ["robot.randomise.delay_s=0"],
    "no_caution": ["task.caution=0"],
    "no_ensemble": ["robot.corrections=null"],
}
VARIANTS = ABLATIONS | {
    "history": ["agent.history=4"],
    "critic": ["critic_observation=[true_ball,arm_parameters]"],
    "gru": ["agent.memory=gru"],
}
CONDITIONS = {"plain": {}, "scatter": {"scatter": True}, "late": {"delay_s": 0.02}}
CHANGED = {"late_40": {"delay_s": 0.04}, "worn": {"delay_s": 0.02, "strength": 0.85, "imbalance": 0.03}}
QUIET = ["wandb.mode=disabled", "report.enabled=false"]
REAL_STEPS, REAL_GAIN = 330_000, 0.25  # of the real run


class Bench:
    def __init__(self, out, seeds, only, overrides):
        self._out, self.seeds, self.only, self._overrides = out.resolve(), seeds, only, overrides

    def train(self, name, seed, *overrides):
        folder = self._out / f"{name}_{seed}"
        common = [f"ball_source.path={THROWS}", *QUIET, *self._overrides]
        if not (folder / "config.yaml").exists():
            mtt.run_experiment([*overrides, *common, f"seed={seed}", f"hydra.run.dir={folder}"], [judges])
        elif not (folder / "summary.json").exists():
            mtt.run_experiment([f"resume={folder}"], [judges])
        return folder, json.loads((folder / "summary.json").read_text())

    def rows(self, name, *overrides, conditions=("plain",)):
        """Print the figures on the arm that was trained on, and on each judge under each condition."""
        runs = [self.train(name, seed, *overrides) for seed in self.seeds]
        print(f"RESULT {name} | twin | {cell([summary['eval'] for _, summary in runs])}", flush=True)
        for condition in conditions:
            cells = [cell([judged(folder, kind, condition) for folder, _ in runs]) for kind in judges.KINDS]
            print(f"RESULT {name} | {condition} | {' | '.join(cells)}", flush=True)
        return runs

    def on_judge(self, name, kind, changes, minutes, old=None):
        """Print what `experiment=new_arm` reaches on a judge, from nothing or from the runs called `old`."""
        arm = ["robot=judge", *(f"++robot.{key}={value}" for key, value in (changes | {"kind": kind}).items())]
        results = []
        for seed in self.seeds:
            start = [] if old is None else [f"init={self.train(old, seed)[0]}"]
            plan = ["experiment=new_arm", f"mode.robot_minutes={minutes}", "++robot.num_arms=128", *start]
            results.append(self.train(f"{name}_{kind}", seed, *arm, *plan)[1]["eval"])
        print(f"RESULT {name} | {kind} | {cell(results)}", flush=True)


def judged(folder, kind, condition):
    path = folder / f"judged_{kind}_{condition}.json"
    if not path.exists():
        mtt.write_json(path, judges.judge(folder, kind, **CONDITIONS[condition]))
    return json.loads(path.read_text())


def cell(results):
    rates = [100 * each["return_rate"] for each in results]
    error, speed = (np.mean([each[key] or np.nan for each in results]) for key in ("landing_error_m", "ball_speed_mps"))
    each = f" ({', '.join(f'{rate:.0f}' for rate in rates)})" * (len(rates) > 1)
    return f"{np.mean(rates):.0f}%{each}, {error:.2f} m, {speed:.1f} m/s"


def carry_over(bench):
    print("RESULT", [summary["beyond_data"] for _, summary in bench.rows("return", conditions=CONDITIONS)])


def smash(bench):
    print("RESULT", [summary.get("beyond_data") for _, summary in bench.rows("smash", "task=smash")])


def serve(bench):
    bench.rows("serve", "task=serve")
    bench.rows("aimed_serve", "experiment=aimed_serve")


def recipe(bench):
    for name in bench.only or ABLATIONS:
        bench.rows(name, *VARIANTS[name], conditions=CONDITIONS)


def changed_arm(bench):
    for name, kind in zip(CHANGED, ("window", "state"), strict=True):
        bench.on_judge(name, kind, CHANGED[name], 1.5, "return")


def new_arm(bench):
    for kind, condition in itertools.product(bench.only or judges.KINDS, ("late", "plain")):
        bench.on_judge(f"new_arm_{condition}", kind, CONDITIONS[condition], 5)


def robustness(bench):
    """How well do `mode=robustness` and the plain evaluation on the twin rank policies as the judges do?"""
    table = []
    for name, seed in itertools.product(bench.only or ["return", *ABLATIONS], bench.seeds):
        folder, summary = bench.train(name, seed, *VARIANTS.get(name, ()))
        if not (folder / "robustness" / "summary.json").exists():
            mtt.run_experiment(["mode=robustness", f"run={folder}", *QUIET, f"hydra.run.dir={folder}/robustness"])
        changed = mtt.load_run(folder / "robustness").summary["robustness"]["mean_rate"]
        rates = [judged(folder, kind, condition)["return_rate"] for kind in judges.KINDS for condition in CONDITIONS]
        table.append([changed, summary["eval"]["return_rate"], np.mean(rates)])
    changed, plain, truth = np.transpose(table)
    print(f"RESULT {len(table)} policies, which return {truth.min():.0%} to {truth.max():.0%} on the judges")
    for name, figures in (("mean over the changes", changed), ("plain evaluation", plain)):
        print(f"RESULT {name} | {spearmanr(figures, truth)[0]:.2f} | {pearsonr(figures, truth)[0]:.2f}")


def curve(bench):
    """The share of training strokes that hit, by tenths of as many steps as the real run took."""
    for gain in (REAL_GAIN, 1.0):
        overrides = ["experiment=paper", "robot=twin", f"action.gain={gain}", f"steps={REAL_STEPS}"]
        overrides += [f"robot.randomise.{key}=0" for key in ("spread", "delay_s", "scatter_deg", "looseness")]
        curves = []
        for seed in bench.seeds:
            lines = (bench.train(f"paper_{gain}", seed, *overrides)[0] / "metrics.jsonl").read_text().splitlines()
            rates = [line["train/hit_rate"] for line in map(json.loads, lines) if "train/hit_rate" in line]
            curves.append([part.mean() for part in np.array_split(np.array(rates), 10)])
        print(f"RESULT | {gain} | {' | '.join(f'{rate:.0%}' for rate in np.mean(curves, axis=0))} |", flush=True)


PARTS = {part.__name__: part for part in (carry_over, smash, serve, recipe, robustness, changed_arm, new_arm, curve)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="+", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--out", type=Path, default=Path("runs/twin"))
    parser.add_argument("--seeds", nargs="+", type=int, default=[31, 32, 33])
    parser.add_argument("--only", nargs="+", help="these variants of the recipe, or these judges for new_arm")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    bench = Bench(arguments.out, arguments.seeds, arguments.only, [part for part in arguments.parts if "=" in part])
    for part in arguments.parts:
        if "=" not in part:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
