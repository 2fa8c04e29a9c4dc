"""Steps and robot minutes until a method returns 75% and 90% of held-out throws, on one simulated arm.

    python -m tests.benchmarks.sample_efficiency --throws my_throws/ --out runs/efficiency

Finished runs in `--out` are read and stopped ones resumed. Further KEY=VALUE arguments go to every run.
"""

import argparse
import json
import math
import statistics
from pathlib import Path

import mtt

METHODS = {
    "paper": ["experiment=paper", "eval.every=20480"],
    "ppo": ["robot=sim", "eval.every=65536"],
    "sac": ["experiment=sac"],
    "his": ["experiment=his"],
    "sac_sparse": ["experiment=sac", "reward=sparse"],
    "his_sparse": ["experiment=his", "reward=sparse"],
}
LEVELS = (0.75, 0.9)
WINDOW = 3  # evaluations that are averaged for the steadier figure


def evaluations(folder):
    lines = map(json.loads, (folder / "metrics.jsonl").read_text(encoding="utf-8").splitlines())
    return [line for line in lines if "eval/return_rate" in line]


def first_reaching(lines, level, window):
    """Return the steps and robot minutes at which the mean of the last `window` evaluations first reaches `level`."""
    for end in range(window, len(lines) + 1):
        if statistics.mean(line["eval/return_rate"] for line in lines[end - window : end]) >= level:
            return lines[end - 1]["steps"], lines[end - 1]["robot_minutes"]
    return math.inf, math.inf


def cell(values, unit=1):
    """Return "median (each seed)"."""
    words = [
        f"{value / unit:.0f}" if math.isfinite(value) else "never" for value in (statistics.median(values), *values)
    ]
    return f"{words[0]} ({', '.join(words[1:])})"


def print_tables(folders):
    for window in (1, WINDOW):
        print(f"\nSimulated; mean of the last {window} evaluation(s); median (each seed)\n")
        print("| Method | 1000 steps to 75% | Robot minutes to 75% | 1000 steps to 90% | Robot minutes to 90% |")
        print("|---|---|---|---|---|")
        for method, runs in folders.items():
            cells = []
            for level in LEVELS:
                steps, minutes = zip(*(first_reaching(evaluations(run), level, window) for run in runs), strict=True)
                cells += [cell(steps, 1000), cell(minutes)]
            print(f"| {method} | {' | '.join(cells)} |")
    print("\n| Method | Robot minutes | Returned, % | Landing error, cm | Gradient steps, 1000 | Wall seconds |")
    print("|---|---|---|---|---|---|")
    for method, runs in folders.items():
        summaries = [json.loads((run / "summary.json").read_text(encoding="utf-8")) for run in runs]
        last_lines = [json.loads((run / "metrics.jsonl").read_text(encoding="utf-8").splitlines()[-1]) for run in runs]
        cells = [
            cell([summary["robot_minutes"] for summary in summaries]),
            cell([summary["eval"]["return_rate"] for summary in summaries], 0.01),
            cell([summary["eval"]["landing_error_m"] or math.inf for summary in summaries], 0.01),
            cell([line["agent/updates"] for line in last_lines], 1000) if "agent/updates" in last_lines[0] else "",
            cell([summary["wall_seconds"] for summary in summaries]),
        ]
        print(f"| {method} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--throws", type=Path, help="recorded throws; synthetic ones if left out")
    parser.add_argument("--out", type=Path, default=Path("runs/efficiency"))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["paper", "ppo", "sac", "his", "his_sparse"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[11, 12, 13])
    arguments, overrides = parser.parse_known_args()
    common = ["eval.episodes=60", "wandb.mode=disabled", "report.enabled=false"]
    if arguments.throws is not None:
        common.append(f"ball_source.path={arguments.throws}")
    folders = {method: [arguments.out / f"{method}_{seed}" for seed in arguments.seeds] for method in arguments.methods}
    for method, runs in folders.items():
        for seed, folder in zip(arguments.seeds, runs, strict=True):
            if not (folder / "config.yaml").exists():
                mtt.run_experiment([*METHODS[method], *common, f"seed={seed}", f"hydra.run.dir={folder}", *overrides])
            elif not (folder / "summary.json").exists():
                mtt.run_experiment([f"resume={folder}"])
    print_tables(folders)


if __name__ == "__main__":
    main()
