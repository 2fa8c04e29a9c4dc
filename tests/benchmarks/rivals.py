"""Wall time until 95% are returned: mtt beside the PPO of Stable-Baselines3, SBX and rsl_rl. All is simulated.

    pip install sbx-rl rsl-rl-lib tensorboard
    python -m tests.benchmarks.rivals tune ball_source.path=THROWS --seeds 0
    python -m tests.benchmarks.rivals race ball_source.path=THROWS --picture curves.png

All train on the same batched environment, each run in a new process. The clock starts with that process, and stands
still during the evaluations, which are on throws that were set aside. A rate counts once two in a row show it.
`tune` tries each of CANDIDATES on one thread and on all; `race` uses TUNED, and mtt's defaults.
"""

import argparse
import gc
import itertools
import math
import multiprocessing
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import mtt

GOAL, EVERY_STEPS, STROKES, MOST_SECONDS = 0.95, 131_072, 240, 90.0
ONE_JAX_THREAD = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
RIVALS = ("Stable-Baselines3", "SBX", "rsl_rl")
# Each is on top of mtt's defaults. None of the rivals has Muon or holds its noise, so they need rates of their own.
CANDIDATES = {
    name: [f"agent.learning_rate={rate}", f"agent.minibatches={minibatches}", f"agent.epochs={epochs}", *more]
    for name, (rate, minibatches, epochs, *more) in {
        "a": (2e-3, 8, 1, "steps=4000000"),
        "b": (4e-3, 16, 1, "steps=4000000"),
        "c": (4e-3, 8, 2, "steps=4000000"),
        "d": (4e-3, 8, 2, "agent.critic_hidden=[64,64]", "steps=4000000"),
        "e": (2e-3, 8, 4, "agent.critic_hidden=[64,64]", "steps=4000000"),
        "f": (4e-3, 16, 1, "agent.critic_hidden=[64,64]", "steps=5000000"),
        "g": (3e-3, 8, 2, "agent.hidden=[128,128]", "steps=2000000"),
    }.items()
}
TUNED = {"Stable-Baselines3": ("b", 1), "SBX": ("f", 2), "rsl_rl": ("b", 1)}  # candidate and threads


class MttPpo:
    def __init__(self, overrides):
        loop = mtt.StrokeLoop(mtt.Context(mtt.load_config(overrides)))
        self._trainer = mtt.Trainer(loop, loop.context.build("agent"), loop.context.config["steps"])
        self.act = self._trainer.agent.act

    def learn_until(self, steps):
        while self._trainer.steps < steps:
            self._trainer.advance()
        self._trainer.agent.torch_policy()  # waits for an update that still runs
        return self._trainer.steps


def build(library, threads, overrides):
    from threadpoolctl import threadpool_limits

    os.environ["XLA_FLAGS"] = ONE_JAX_THREAD if threads == 1 else ""
    threadpool_limits(1, user_api="blas")
    if library == "mtt":
        return MttPpo([*overrides, f"threads={threads}"])
    import torch

    torch.set_num_threads(threads)
    if library == "rsl_rl":
        from tests.benchmarks.rsl_ppo import RslPpo

        return RslPpo(overrides)
    from tests.benchmarks import sb3_ppo

    return (sb3_ppo.sbx_ppo if library == "SBX" else sb3_ppo.Sb3Ppo)(overrides)


def learning_curve(library, threads, overrides, started, until_goal):
    """Return rows of seconds since `started` and the share returned."""
    gc.set_threshold(50_000)  # all get the interpreter as mtt's command sets it up
    bytes(30 * 2**20)
    learner, held_out, curve, steps = build(library, threads, overrides), None, [], 0
    while held_out is None or (steps < held_out.context.config["steps"] and curve[-1][0] < MOST_SECONDS):
        steps = learner.learn_until(steps + EVERY_STEPS)
        paused = time.monotonic()
        if held_out is None:
            context = mtt.Context(mtt.load_config([*overrides, f"robot.num_arms={STROKES}"]))
            held_out = mtt.StrokeLoop(replace(context, purpose="holdout"))
        curve.append((paused - started, mtt.Evaluation(held_out, STROKES).play(learner)["return_rate"]))
        started += time.monotonic() - paused
        if until_goal and seconds_to_goal(curve) < math.inf:
            break
    return curve


def seconds_to_goal(curve):
    return next((one[0] for one, then in itertools.pairwise(curve) if min(one[1], then[1]) >= GOAL), math.inf)


def measure(library, threads, overrides, until_goal=False):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(learning_curve, library, threads, overrides, time.monotonic(), until_goal).result()


def tune(arguments):
    for library, name, threads in itertools.product(arguments.libraries, arguments.candidates, arguments.threads):
        for seed in arguments.seeds:
            curve = measure(library, threads, [*CANDIDATES[name], *arguments.overrides, f"seed={seed}"], True)
            result = f"{seconds_to_goal(curve):.1f} s; last {curve[-1][1]:.0%} at {curve[-1][0]:.0f} s"
            print(f"{library}, {name}, {threads} threads, seed {seed}: {result}", flush=True)


def race(arguments):
    curves = {library: [] for library in ("mtt", *arguments.libraries)}
    for seed, library in itertools.product(arguments.seeds, curves):
        name, threads = TUNED.get(library, (None, max(arguments.threads)))
        overrides = [*CANDIDATES.get(name, ()), *arguments.overrides, f"seed={seed}"]
        curves[library].append(measure(library, threads, overrides))
    medians = {}
    for library, runs in curves.items():
        seconds = [seconds_to_goal(curve) for curve in runs]
        medians[library], each = statistics.median(seconds), ", ".join(f"{value:.1f}" for value in seconds)
        ends = ", ".join(f"{curve[-1][1]:.0%} at {curve[-1][0]:.0f} s" for curve in runs)
        print(f"{library}: {medians[library]:.1f} s ({each}). At the end: {ends}")
    print(f"mtt takes {medians.pop('mtt') / min(medians.values()):.2f} of the best rival's time.")
    if arguments.picture:
        draw(curves, arguments.picture)


def draw(curves, path):
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    figure = Figure((7, 3.4), layout="constrained")
    axes = figure.subplots()
    for colour, (library, runs) in zip(("#0072b2", "#d55e00", "#009e73", "#cc79a7"), curves.items(), strict=False):
        for index, curve in enumerate(runs):
            axes.plot(*zip(*curve, strict=True), color=colour, linewidth=1.2, label=None if index else library)
    axes.axhline(GOAL, color="grey", linestyle=":", linewidth=1)
    axes.set(xlabel="Seconds since the process began", ylabel="Returned, of throws set aside", xlim=0, ylim=(0, 1.02))
    axes.set_title("PPO on the twin (simulated); a line for each seed", fontsize=10)
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=("tune", "race"))
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=[31, 32, 33])
    parser.add_argument("--libraries", nargs="+", choices=RIVALS, default=RIVALS)
    parser.add_argument("--candidates", nargs="+", choices=CANDIDATES, default=list(CANDIDATES))
    parser.add_argument("--threads", type=int, nargs="+", default=sorted({1, len(os.sched_getaffinity(0))}))
    parser.add_argument("--picture")
    arguments = parser.parse_args()
    (tune if arguments.study == "tune" else race)(arguments)


if __name__ == "__main__":
    main()
