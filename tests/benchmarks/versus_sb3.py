"""mtt's PPO beside Stable-Baselines3's: the same batched environment, network, hyperparameters and threads.

    python -m tests.benchmarks.versus_sb3 ball_source.path=THROWS steps=2000000
    python -m tests.benchmarks.versus_sb3 ball_source.path=THROWS experiment=paper steps=61440

Each learner gets a process of its own. The clock covers rollouts and updates, and stops for evaluations.
"""

import argparse
import itertools
import math
import multiprocessing
import resource
import statistics
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import mtt
from mtt_plugins.agents.networks.products import aligned, product

EVALUATIONS = 24
GOAL = 0.95


def mtt_learner(overrides):
    """Return a function that learns up to a step count and gives the steps done, and the agent."""
    loop = mtt.StrokeLoop(mtt.Context(mtt.load_config(overrides)))
    trainer = mtt.Trainer(loop, loop.context.build("agent"), loop.context.config["steps"])

    def learn_until(steps):
        while trainer.steps < steps:
            trainer.advance()
        return trainer.steps

    return learn_until, trainer.agent


def sb3_learner(overrides):
    from tests.benchmarks.sb3_ppo import Sb3Ppo  # imported here, so that mtt's peak memory does not count it

    learner = Sb3Ppo(overrides)
    return learner.learn_until, learner


LEARNERS = {"mtt": mtt_learner, "Stable-Baselines3": sb3_learner}


def measure(name, overrides):
    config = mtt.load_config(overrides)
    torch.set_num_threads(config["threads"])
    threadpool_limits(config["threads"])
    batch = config["agent"]["batch_steps"]
    LEARNERS[name](overrides)[0](batch)  # loads compiled code and lazy imports off the clock
    learn_until, agent = LEARNERS[name](overrides)
    held_out = mtt.StrokeLoop(
        replace(mtt.Context(mtt.load_config([*overrides, "robot.num_arms=128"])), purpose="holdout")
    )
    seconds, to_goal, updates = 0.0, math.inf, config["steps"] // batch
    for update in np.unique(np.ceil(np.linspace(0, updates, EVALUATIONS + 1)[1:])):
        start = time.perf_counter()
        steps = learn_until(int(update) * batch)
        seconds += time.perf_counter() - start
        rates = mtt.Evaluation(held_out).play(agent)
        if rates["return_rate"] >= GOAL:
            to_goal = min(to_goal, seconds)
    return {
        "steps/s": steps / seconds,
        "s to 95%": to_goal,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "returned": rates["return_rate"],
        "reward": rates["reward"],
    }


def matrix_product_limit(overrides):
    """Return the steps per second at which the update's products alone run, each by the faster of two kernels."""
    config = mtt.load_config(overrides)
    agent = config["agent"]
    torch.set_num_threads(config["threads"])
    threadpool_limits(config["threads"])
    rows, inputs = agent["batch_steps"] // agent["minibatches"], mtt.Context(config).observation_size

    def seconds(height, depth, width):
        left, right, out = (aligned(shape) for shape in ((height, depth), (depth, width), (height, width)))
        left[:] = right[:] = 1.0
        tensors = [torch.from_numpy(array) for array in (left, right, out)]
        kernels = (lambda: product(left, right, out), lambda: torch.mm(*tensors[:2], out=tensors[2]))
        return min(min(timeit.repeat(kernel, number=20, repeat=5)) / 20 for kernel in kernels)

    total = 0.0
    for outputs in (mtt.MUSCLES, 1):
        for layer, (narrow, wide) in enumerate(itertools.pairwise([inputs, *agent["hidden"], outputs])):
            total += seconds(rows, narrow, wide) + seconds(narrow, rows, wide)
            total += seconds(rows, wide, narrow) if layer else 0.0
    return rows / (total * agent["epochs"])


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    arguments = parser.parse_args()
    speeds = {name: [] for name in LEARNERS}
    print("Simulated arm, held-out throws.")
    for seed, name in itertools.product(arguments.seeds, LEARNERS):
        figures = in_a_new_process(measure, name, [*arguments.overrides, f"seed={seed}"])
        speeds[name].append(figures["steps/s"])
        print(f"{name:18} seed {seed}: " + ", ".join(f"{v:,.3f} {key}" for key, v in figures.items()), flush=True)
    ours, theirs = (statistics.median(values) for values in speeds.values())
    print(f"Median steps/s: mtt {ours:,.0f}, Stable-Baselines3 {theirs:,.0f}; ratio {ours / theirs:.2f}")
    print(
        f"The update's bare matrix products: {in_a_new_process(matrix_product_limit, arguments.overrides):,.0f} steps/s"
    )


if __name__ == "__main__":
    main()
