"""mtt's PPO beside that of Stable-Baselines3 and of SBX (`pip install sbx-rl`), on the same batched environment.

    python -m tests.benchmarks.versus_sb3 speed ball_source.path=THROWS
    python -m tests.benchmarks.versus_sb3 learning ball_source.path=THROWS experiment=paper steps=204800

`speed` tries each library on one thread and on all, and times every seed on the faster setting. `learning` spends the
whole budget of steps. The clock covers rollouts and updates, without the first updates, which compile and import.
"""

import argparse
import itertools
import multiprocessing
import os
import resource
import statistics
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

from threadpoolctl import threadpool_limits

import mtt

LIBRARIES = ("mtt", "Stable-Baselines3", "SBX")
TIMED_S = 2.5
ONE_JAX_THREAD = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"


class MttPpo:
    def __init__(self, overrides):
        loop = mtt.StrokeLoop(mtt.Context(mtt.load_config(overrides)))
        self._trainer = mtt.Trainer(loop, loop.context.build("agent"), loop.context.config["steps"])
        self.act, self.wait = self._trainer.agent.act, self._trainer.agent.mlp_policy

    def learn_until(self, steps):
        while self._trainer.steps < steps:
            self._trainer.advance()
        return self._trainer.steps


def build(library, threads, overrides):
    if library == "mtt":
        threadpool_limits(1)
        return MttPpo([*overrides, f"threads={threads}"])
    os.environ["XLA_FLAGS"] = ONE_JAX_THREAD if threads == 1 else ""
    from tests.benchmarks import sb3_ppo  # imported here, so that mtt's peak memory does not count it

    threadpool_limits(1, user_api="blas")
    sb3_ppo.torch.set_num_threads(threads)
    return (sb3_ppo.sbx_ppo if library == "SBX" else sb3_ppo.Sb3Ppo)(overrides)


def time_seeds(library, threads, overrides, seeds):
    """Return each seed's steps per second, and the process's peak memory in MB."""
    batch, rates = mtt.load_config(overrides)["agent"]["batch_steps"], []
    for seed in seeds:
        learner = build(library, threads, [*overrides, f"seed={seed}"])
        first = steps = learner.learn_until(batch)
        start = time.perf_counter()
        while time.perf_counter() - start < TIMED_S:
            steps = learner.learn_until(steps + batch)
        getattr(learner, "wait", lambda: None)()  # for an update that still runs
        rates.append((steps - first) / (time.perf_counter() - start))
    return rates, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def learn(library, threads, overrides):
    """Return the evaluations after each quarter of the budget."""
    config, learner = mtt.load_config(overrides), build(library, threads, overrides)
    context = mtt.Context(mtt.load_config([*overrides, "robot.num_arms=128"]))
    held_out, results = mtt.StrokeLoop(replace(context, purpose="holdout")), []
    for quarter in range(1, 5):
        learner.learn_until(config["steps"] * quarter // 4)
        results.append(mtt.Evaluation(held_out).play(learner))
    return results


def matrix_product_limit(overrides):
    """Return the steps per second at which one core does the update's products alone."""
    import torch

    torch.set_num_threads(1)
    context = mtt.Context(mtt.load_config(overrides))
    agent = context.config["agent"]

    def seconds(height, depth, width):
        left, right, out = (torch.zeros(shape) for shape in ((height, depth), (depth, width), (height, width)))
        return min(timeit.repeat(lambda: torch.mm(left, right, out=out), number=20, repeat=5)) / 20

    total, sizes = 0.0, (256, agent["batch_steps"] // agent["minibatches"])
    for outputs in (context.num_muscles, 1):
        for layer, (a, b) in enumerate(itertools.pairwise([context.observation_size, *agent["hidden"], outputs])):
            total += min(seconds(rows, a, b) / rows for rows in sizes)
            total += min(seconds(a, rows, b) / rows for rows in sizes)
            total += min(seconds(rows, b, a) / rows for rows in sizes) if layer else 0.0
    return 1.0 / (total * agent["epochs"])


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare_speed(libraries, overrides, seeds, cores):
    limit, medians = cores * in_a_new_process(matrix_product_limit, overrides), {}
    print(f"The update's bare matrix products on {cores} cores: {limit:,.0f} steps/s")
    for library in libraries:
        tried = {n: in_a_new_process(time_seeds, library, n, overrides, seeds[:1]) for n in sorted({1, cores})}
        threads = max(tried, key=lambda n: tried[n][0])
        (rates, megabytes), rest = tried[threads], in_a_new_process(time_seeds, library, threads, overrides, seeds[1:])
        medians[library] = median = statistics.median(rates + rest[0])
        print(
            f"{library}: {median:,.0f} steps/s ({', '.join(f'{rate:,.0f}' for rate in rates + rest[0])}), "
            f"{median / limit:.1%} of the limit, {megabytes:.0f} MB. The first seed, by threads: "
            + "; ".join(f"{n}: {result[0][0]:,.0f}" for n, result in tried.items()),
            flush=True,
        )
    if "mtt" in medians and len(medians) > 1:
        print(f"mtt is {medians.pop('mtt') / max(medians.values()):.1f} times as fast as the fastest other.")


def compare_learning(libraries, overrides, seeds, cores):
    print("Simulated arm, held-out throws; after each quarter of the steps: returned, landing error, reward.")
    for library, seed in itertools.product(libraries, seeds):
        results = in_a_new_process(learn, library, cores, [*overrides, f"seed={seed}"])
        cells = [f"{r['return_rate']:.0%}, {r['landing_error_m'] or 0:.2f} m, {r['reward']:.2f}" for r in results]
        print(f"{library:18} seed {seed}: " + " | ".join(cells), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=("speed", "learning"))
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--libraries", nargs="+", choices=LIBRARIES, default=LIBRARIES)
    arguments = parser.parse_args()
    compare = compare_speed if arguments.study == "speed" else compare_learning
    compare(arguments.libraries, arguments.overrides, arguments.seeds, mtt.load_config(arguments.overrides)["threads"])


if __name__ == "__main__":
    main()
