"""Whole runs as a user starts them: time and memory, a first run's compiling, and what a second core gives.

    python -m tests.benchmarks.speed [--baseline PYTHON] [KEY=VALUE ...]

PYTHON is the interpreter of an environment with another release of mtt, whose runs alternate with this one's.
Memory is read from Linux's /proc.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import torch

ONE_UPDATE = "steps=16384"
PARENT, RESIDENT_PAGES = 1, 21  # fields of /proc/PID/stat, after the name


class Measured(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the run and its helper processes together
    figures: dict
    steps_per_second: float | None  # from the first update to the last
    weights: list


def resident_megabytes(root):
    """Return the resident memory of a process and all its descendants."""
    children, pages = defaultdict(list), defaultdict(int)
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it may end at any moment
            process, fields = int(path.parent.name), path.read_bytes().rpartition(b")")[2].split()
            children[int(fields[PARENT])].append(process)
            pages[process] = int(fields[RESIDENT_PAGES])
    family = [root]
    for process in family:
        family.extend(children[process])
    return sum(pages[process] for process in family) * os.sysconf("SC_PAGESIZE") / 2**20


def run(python, *arguments, **environment):
    with tempfile.TemporaryDirectory() as folder:
        sizes, ended, start = [], threading.Event(), time.perf_counter()
        process = subprocess.Popen(
            [python, "-m", "mtt", *arguments, "hydra.run.dir=run"],
            stdout=subprocess.DEVNULL,
            cwd=folder,
            env=os.environ | {"WANDB_MODE": "offline"} | environment,
        )

        def watch():
            while not ended.wait(0.5):
                sizes.append(resident_megabytes(process.pid))

        threading.Thread(target=watch, daemon=True).start()
        status, seconds = process.wait(), time.perf_counter() - start
        ended.set()
        if status:
            sys.exit(f"mtt {' '.join(arguments)} failed.")
        lines = [json.loads(line) for line in Path(folder, "run/metrics.jsonl").read_text().splitlines()]
        steps, training = (lines[-1][key] - lines[0][key] for key in ("steps", "wall_seconds"))
        policy = torch.load(Path(folder, "run/checkpoint.pt"), weights_only=True)["agent"]["policy"]
        weights = policy.get("network.layers.0.weight", policy.get("weights"))  # the second is b647981's
        figures = json.loads(Path(folder, "run/summary.json").read_text())["eval"]
        return Measured(seconds, max(sizes), figures, steps / training if steps else None, weights.tolist())


def spread(values, form):
    return f"{statistics.median(values):{form}} ({', '.join(format(value, form) for value in values)})"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*", help="paths must be absolute")
    parser.add_argument("--baseline", metavar="PYTHON")
    parser.add_argument("--seeds", type=int, nargs="+", default=[31, 32, 33])
    arguments = parser.parse_args()
    releases = {"this release": sys.executable} | ({"baseline": arguments.baseline} if arguments.baseline else {})
    seeds = [[*arguments.overrides, f"seed={seed}"] for seed in arguments.seeds]
    print("The median, then each seed. Rates are simulated.")

    def first_and_second(python, overrides):
        with tempfile.TemporaryDirectory() as cache:
            return [run(python, *overrides, NUMBA_CACHE_DIR=cache) for _ in range(2)]

    for python in releases.values():
        run(python, *seeds[0], ONE_UPDATE)  # fills Python's caches, and the usual one of kernels
    rounds = [[first_and_second(python, seed) for python in releases.values()] for seed in seeds]
    for name, pairs in zip(releases, zip(*rounds, strict=True), strict=True):
        extra, (firsts, runs) = [first.seconds - then.seconds for first, then in pairs], zip(*pairs, strict=True)
        print(f"A first run, {name}: {spread(extra, '.1f')} s more, {spread([r.megabytes for r in firsts], '.0f')} MB")
        line = f"{spread([r.seconds for r in runs], '.1f')} s, {spread([r.megabytes for r in runs], '.0f')} MB"
        line += f", {spread([r.figures['return_rate'] for r in runs], '.1%')} returned"
        print(
            f"A warm run, {name}: {line}, {spread([r.figures['landing_error_m'] for r in runs], '.3f')} m", flush=True
        )

    pairs = [[run(sys.executable, *seed, f"threads={n}") for n in (1, 2)] for seed in seeds]
    for threads, runs in enumerate(zip(*pairs, strict=True), start=1):
        print(f"threads={threads}: {spread([r.steps_per_second for r in runs], ',.0f')} steps/s")
    gain = spread([two.steps_per_second / one.steps_per_second for one, two in pairs], ".2f")
    print(f"Two give {gain} times one. Equal weights: {all(one.weights == two.weights for one, two in pairs)}.")


if __name__ == "__main__":
    main()
