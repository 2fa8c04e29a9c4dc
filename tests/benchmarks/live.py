"""What the live view costs a simulated training and a run on the virtual lab: python -m tests.benchmarks.live"""

import argparse
import statistics
import tempfile

import mtt

QUIET = {"wandb.mode": "disabled", "report.enabled": False}


def run(**overrides):
    with tempfile.TemporaryDirectory() as folder:
        result = mtt.run_experiment({**QUIET, **overrides, "hydra.run.dir": folder})
        return result.summary, result.metrics


def steps_a_second(live, steps):
    _, (first, *_, last) = run(live=live, steps=steps)
    return (last["steps"] - first["steps"]) / (last["wall_seconds"] - first["wall_seconds"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--lab-steps", type=int, default=600)
    arguments = parser.parse_args()
    pairs = [[steps_a_second(live, arguments.steps) for live in (False, True)] for _ in range(arguments.repeats)]
    lab = {"experiment": "virtual_lab", "steps": arguments.lab_steps, "eval.episodes": 1}
    timings = [run(live=live, **lab)[0]["timing"] for live in (False, True)] if arguments.lab_steps else []
    for without, watched in pairs:
        print(f"{without:,.0f} steps/s without, {watched:,.0f} with the live view")
    if pairs:
        print(f"Median cost: {statistics.median(1 - watched / without for without, watched in pairs):.1%}")
    for name, timing in zip(("without", "with"), timings, strict=False):
        print(f"The virtual lab, {name}: {timing}")


if __name__ == "__main__":
    main()
