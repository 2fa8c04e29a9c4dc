"""Start-up, the environment alone, and whole default runs: time and memory.

python -m tests.benchmarks.speed ball_source.path=THROWS
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mtt

SEEDS = (11, 12, 13)


def command(*arguments, **environment):
    """Run mtt as a user does; return its seconds, its peak MB, and its summary if it wrote one."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "mtt", *arguments, f"hydra.run.dir={folder}"],
            stdout=subprocess.DEVNULL,
            env=os.environ | {"WANDB_MODE": "offline"} | environment,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit(f"mtt {' '.join(arguments)} failed.")
        summary = Path(folder, "summary.json")
        return seconds, usage.ru_maxrss / 1024, json.loads(summary.read_text()) if summary.exists() else None


def environment_rate(overrides, arms, steps=750_000):
    """Return the steps per second of the stroke loop under random actions, resets included."""
    actions = np.random.default_rng(0).standard_normal((100, arms, mtt.MUSCLES), dtype=np.float32)
    with mtt.StrokeLoop(mtt.Context(mtt.load_config([*overrides, f"robot.num_arms={arms}"]))) as loop:
        for rounds in (300, steps // arms):  # the first pass loads the kernels and staggers the strokes
            start = time.perf_counter()
            for index in range(rounds):
                loop.step(actions[index % len(actions)])
    return rounds * arms / (time.perf_counter() - start)


def main(overrides):
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (command(*overrides, "steps=32768", XDG_CACHE_HOME=cache)[0] for _ in range(2))
    print(f"Compiling, on the first run only: {cold - warm:.0f} s")
    print(f"--help: {np.median([command('--help')[0] for _ in range(5)]):.2f} s")
    for arms in (128, 1280):
        rates = np.quantile([environment_rate(overrides, arms) for _ in range(7)], [0.5, 0, 1])
        print("Environment alone, {} arms: {:,.0f} steps/s ({:,.0f} to {:,.0f})".format(arms, *rates), flush=True)
    tenth = mtt.load_config(overrides)["steps"] // 10
    print(f"A tenth of the default run: {command(*overrides, f'steps={tenth}')[1]:.0f} MB")
    for seed in SEEDS:
        seconds, megabytes, summary = command(*overrides, f"seed={seed}")
        rates = summary["eval"]
        print(
            f"Default run, seed {seed}: {seconds:.1f} s, {megabytes:.0f} MB; simulated: "
            f"{rates['return_rate']:.1%} returned, {rates['landing_error_m']:.3f} m, {rates['ball_speed_mps']:.1f} m/s",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
