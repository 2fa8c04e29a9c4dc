"""On a first run, compile the arm's kernels on another core, while the run compiles the ball's.

The two processes meet only in the cache of kernels. If the helper fails, the run compiles those kernels itself.
"""

import gc
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import mtt
from mtt_plugins.compiling.cache import on_missing_kernel


@contextmanager
def compiling_ahead(run: mtt.Run) -> Iterator[None]:
    """Start the helper once a kernel is found missing, and stop it on the way out."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        # A third party's plugin may do more than compute, so it is never run a second time.
        if _is_built_in(run.context, "robot") and not helpers:
            order = json.dumps(run.config, default=str)
            quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            with suppress(OSError):
                helpers.append(subprocess.Popen([sys.executable, "-P", "-m", __name__, order], **quiet))  # type: ignore[call-overload]

    on_missing_kernel.append(start)
    try:
        yield
    finally:
        on_missing_kernel.remove(start)
        for helper in helpers:
            helper.kill()
            helper.wait()


def _is_built_in(context: mtt.Context, kind: str) -> bool:
    offer = context.registry.offers[kind].get(context.config[kind]["name"])
    return offer is not None and offer.package.partition(" ")[0] == "mtt"


def rehearse(config: dict[str, Any]) -> None:
    """Call the robot's kernels with the types that a run gives them, in the order that it does."""
    context = mtt.Context(config | {"threads": 1, "device": "cpu"})
    robot = context.build("robot")
    if robot.realtime:  # it must not be connected, and its run must have the cores to itself
        return
    with robot:
        robot.step(robot.reset(np.arange(robot.num_arms)).desired.copy())
        robot.doubt()


if __name__ == "__main__":
    gc.set_threshold(50_000)  # as the command line does
    rehearse(json.loads(sys.argv[1]))
