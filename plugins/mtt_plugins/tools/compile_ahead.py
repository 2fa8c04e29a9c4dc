"""On a first run, compile the ball's and the arm's kernels on other cores, while the run goes on with its start.

The processes meet only in the cache of kernels. If a helper fails, the run compiles those kernels itself.
"""

import functools
import gc
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

import mtt
from mtt_plugins.compiling import forking
from mtt_plugins.compiling.cache import on_missing_kernel
from mtt_plugins.physics.flight import ball_physics, fly, landings

Rehearsal = Callable[[mtt.Context, mtt.Robot], None]


@contextmanager
def compiling_ahead(run: mtt.Run) -> Iterator[None]:
    """Start the helpers once a kernel is found missing, and stop them on the way out."""
    helpers: list[int] = []

    def start() -> None:
        on_missing_kernel.remove(start)
        for rehearsal in (rehearse_balls, rehearse_arm):
            with suppress(OSError):
                helpers.append(forking.fork(functools.partial(_in_helper, run.context, rehearsal)))

    # A third party's plugin may do more than compute, so it is never run a second time.
    if _is_built_in(run.context, "robot", run.config["robot"]["name"]):
        on_missing_kernel.append(start)
    try:
        yield
    finally:
        with suppress(ValueError):
            on_missing_kernel.remove(start)
        for helper in helpers:
            forking.end(helper)


def _is_built_in(context: mtt.Context, kind: str, name: str) -> bool:
    offer = context.registry.offers[kind].get(name)
    return offer is not None and offer.package.partition(" ")[0] == "mtt"


def _in_helper(context: mtt.Context, rehearsal: Rehearsal) -> None:
    gc.disable()  # it lives for seconds
    logging.disable()
    warnings.simplefilter("ignore")
    rehearse(context, rehearsal)


def rehearse(context: mtt.Context, rehearsal: Rehearsal) -> None:
    """Call kernels with the types that a run gives them, in a context that shares nothing with the run's."""
    own = mtt.Context({**context.config, "threads": 1, "device": "cpu"}, registry=context.registry)
    robot = own.build("robot")
    if not robot.realtime:  # it must not be connected, and its run must have the cores to itself
        rehearsal(replace(own, num_arms=robot.num_arms), robot)


def rehearse_arm(context: mtt.Context, robot: mtt.Robot) -> None:
    with robot:
        arm = robot.step(robot.reset(np.arange(robot.num_arms)).desired.copy())
        robot.doubt()
        robot.links(arm.angles)
    landings(np.ones((1, 9)), ball_physics(context))  # the other helper has more to do


def rehearse_balls(context: mtt.Context, robot: mtt.Robot) -> None:
    """Play synthetic throws at an arm that stands still, since the other helper has the arm's kernels."""
    config, count, physics = context.config, robot.num_arms, ball_physics(context)
    used = [(kind, config[kind]["name"]) for kind in ("ball_source", "rebound")]
    used += [("observation", name) for name in config["observation"]]
    if not all(_is_built_in(context, *each) for each in used):
        return
    few = {"path": None, "group": None, "launcher": config["ball_source"]["launcher"] | {"count": 5}}
    balls = context.build("ball_source", config["ball_source"] | few)
    if balls.realtime:
        return
    joints, muscles = np.zeros((count, robot.num_joints)), np.zeros((count, robot.num_muscles))
    arm = mtt.ArmState(joints, joints, muscles, muscles, np.zeros((count, 2, 3)), np.ones((count, 2, 3)))
    fly(np.ones(9), mtt.STEP_S, physics, False)
    seen = balls.reset(np.arange(count))
    for part in context.observation_parts:
        part.read(arm, seen, np.zeros((count, 2)))
    balls.step(arm, np.zeros(count, dtype=np.bool_))
