"""What `experiment=new_arm` returns on MuJoCo arms, beside the policy of the unfitted simulator.

    python -m tests.benchmarks.new_arm --throws my_throws/ --out runs/new_arm

Each variant's number is also its seed, so both methods meet the same held-out throws on that arm. Finished runs in
`--out` are read and stopped ones resumed. Further KEY=VALUE arguments go to every run.
"""

import argparse
import json
import time
from pathlib import Path

import mtt

METHODS = ["new_arm", "unfitted"]
LEVELS = (0.75, 0.9)


def finished(folder, overrides):
    """Return the summary of the run in `folder`, with the processor's seconds if it ran in one piece."""
    timing, started = folder / "cpu_seconds.txt", time.process_time()
    if not (folder / "config.yaml").exists():
        mtt.run_experiment([*overrides, f"hydra.run.dir={folder}"])
        timing.write_text(f"{time.process_time() - started:.0f}")
    elif not (folder / "summary.json").exists():
        mtt.run_experiment([f"resume={folder}"])
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    return summary | {"cpu_seconds": timing.read_text() if timing.exists() else "-"}


def measure(method, variant, out, common):
    folder, common = out / f"{method}_{variant}", [f"seed={variant}", *common]
    arm = ["robot=mujoco", f"robot.variant={variant}"]
    if method == "new_arm":
        return finished(folder, ["experiment=new_arm", "eval.every=1", *arm, *common])  # evaluates after each round
    trained = out / f"sim_{variant}"
    # Unlike mode=eval, training for no steps evaluates on the held-out throws alone.
    return finished(trained, common) | {
        "robot_minutes": 0.0,
        "eval": finished(folder, [*arm, *common, f"init={trained}", "steps=0"])["eval"],
    }


def metres(value):
    return "-" if value is None else f"{value:.2f}"


def print_tables(summaries):
    print("\nSimulated; throws not trained on\n")
    print("| Method | Variant | Robot minutes | Hit | Returned | Landing error, m | Wall seconds | CPU seconds |")
    print("|---|---|---|---|---|---|---|---|")
    for (method, variant), summary in summaries.items():
        rates = summary["eval"]
        print(
            f"| {method} | {variant} | {summary['robot_minutes']:.1f} | {rates['hit_rate']:.1%} "
            f"| {rates['return_rate']:.1%} | {metres(rates['landing_error_m'])} | {summary['wall_seconds']:.0f} "
            f"| {summary['cpu_seconds']} |"
        )
    rounds = {variant: summary["rounds"] for (method, variant), summary in summaries.items() if method == "new_arm"}
    print("\n| Variant | Robot minutes | Simulator's error before the fit, ° | Returned | Landing error, m |")
    print("|---|---|---|---|---|")
    for variant, rows in rounds.items():
        for row in rows:
            print(
                f"| {variant} | {row['robot_minutes']:.1f} | {row.get('fit/angle_error_deg', float('nan')):.1f} "
                f"| {row['eval/return_rate']:.1%} | {metres(row['eval/landing_error_m'])} |"
            )
    for level in LEVELS:
        firsts = (
            next((f"{row['robot_minutes']:.1f}" for row in rows if row["eval/return_rate"] >= level), "never")
            for rows in rounds.values()
        )
        print(f"\nRobot minutes at the first round that returns {level:.0%}: {', '.join(firsts)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--throws", type=Path, help="recorded throws; synthetic ones if left out")
    parser.add_argument("--out", type=Path, default=Path("runs/new_arm"))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--variants", nargs="+", type=int, default=[11, 12, 13])
    arguments, overrides = parser.parse_known_args()
    common = ["eval.episodes=150", "wandb.mode=disabled", *overrides]
    if arguments.throws is not None:
        common.append(f"ball_source.path={arguments.throws}")
    runs = [(method, variant) for method in arguments.methods for variant in arguments.variants]
    print_tables({run: measure(*run, arguments.out, common) for run in runs})


if __name__ == "__main__":
    main()
