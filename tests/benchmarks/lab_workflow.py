"""The paper's workflow over sockets against the virtual lab: python -m tests.benchmarks.lab_workflow

It records throws, trains in simulation, goes on for ten minutes on the virtual arm with W&B on, and evaluates on live
balls. That takes about 20 minutes. The latency means something only on an idle computer.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.helpers.lab_truth import compare

STEPS_A_MINUTE = 1300  # most of the time goes into returning to the start posture
QUIET = ("wandb.mode=disabled", "report.enabled=false")


def mtt(folder, *overrides):
    overrides = (*overrides, f"hydra.run.dir={folder}")
    print("mtt", *overrides, flush=True)
    subprocess.run([sys.executable, "-m", "mtt", *overrides], check=True, stdout=subprocess.DEVNULL)
    return json.loads((folder / "summary.json").read_text())


def train_on_the_arm(folder, minutes, *overrides):
    """Train for at least `minutes`, by resuming if the strokes were quicker than expected."""
    trained, steps = 0.0, 0
    while trained < minutes:
        steps += round((minutes - trained + 0.1) * STEPS_A_MINUTE)
        summary = mtt(folder, *overrides, f"steps={steps}")
        overrides, steps = (f"resume={folder}",), summary["steps"]
        trained = json.loads((folder / "metrics.jsonl").read_text().splitlines()[-1])["wall_seconds"] / 60
    timing = summary["timing"]
    print(
        f"{trained:.1f} minutes of training, {timing['steps']:,} steps, {summary['spoiled_strokes']} of "
        f"{summary['episodes']} strokes spoiled. State to action: {timing['latency_median_ms']} ms median, "
        f"{timing['latency_p99_ms']} ms at the 99th percentile. "
        f"Deadlines missed: {timing['missed_deadline_share']:.3%}."
    )


def evaluate_on_live_balls(folder, *overrides):
    summary = mtt(folder, "mode=eval", "ball_source=real", *overrides, *QUIET)
    results, truth = summary["eval"], compare(folder)
    print(
        f"Simulated arm, {results['episodes']} live balls: {results['return_rate']:.0%} returned "
        f"({truth.returned} by the lab's truth); {results['spoiled_strokes']} more were spoiled, "
        f"{summary['live_balls']['lost']} of them by the tracker.\n"
        f"Of {truth.hits} hits and {truth.misses} misses, {truth.judged_correctly} were judged correctly. Landing "
        f"points: {100 * statistics.median(truth.landing_errors):.2f} cm from the truth (median), "
        f"{100 * max(truth.landing_errors):.1f} cm at most."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10.0, help="of training on the virtual arm")
    parser.add_argument("--balls", type=int, default=100, help="in the evaluation; 0 leaves it out")
    parser.add_argument("--throws", type=int, default=40, help="to record")
    parser.add_argument("--init", type=Path, help="a simulated run to start from, instead of training one")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="keep the runs here")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, seed = given.folder or Path(scratch), f"seed={given.seed}"
        mtt(folder / "throws", "experiment=virtual_lab", "mode=record", f"mode.count={given.throws}", seed, *QUIET)
        throws = f"ball_source.path={folder}/throws/throws.h5"
        if given.init is None:
            mtt(folder / "sim", throws, seed, *QUIET)
        gently = (f"init={given.init or folder / 'sim'}", "agent.batch_steps=2048", "agent.learning_rate=5e-5")
        train_on_the_arm(
            folder / "arm",
            given.minutes,
            *("experiment=virtual_lab", "ball_source=hysr", throws, seed, *gently),
            *("eval.episodes=1", "wandb.mode=offline", "report.enabled=false"),
        )
        if given.balls:
            unseen = "virtual_lab.throws.launcher.seed=2000"  # other throws than the recorded ones
            evaluate_on_live_balls(folder / "eval", f"run={folder / 'arm'}", f"eval.episodes={given.balls}", unseen)


if __name__ == "__main__":
    main()
