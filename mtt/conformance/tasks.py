"""Checks of tasks."""

import json

import numpy as np

from mtt.conformance.bench import STROKE_STEPS, Bench, close, require, through_a_checkpoint
from mtt.interfaces import Floats, Task
from mtt.play.loop import StrokeLoop, Strokes
from mtt.play.scores import rates
from mtt.runs.checkpoint import restore_generators
from mtt.runs.files import plain


def check_task(bench: Bench) -> None:
    first, second, resumed = (StrokeLoop(bench.context()) for _ in range(3))
    require(isinstance(first.task, Task), "its factory must return an mtt.Task")
    require(bench.stand_in or not first.robot.realtime, "it must be checked on a simulated arm, or a stand-in")
    with first, second, resumed:
        seen, ended = _play(first)
        require(close(seen, _play(second)[0]), "one seed must give one result; draw from context.rng")
        figures = plain(rates(ended, first))
        require(all(isinstance(name, str) for name in figures), "figures must return a dict with text for keys")
        json.dumps(figures)
        saved = through_a_checkpoint(first.context, first)
        resumed.load_state_dict(saved["plugin"])
        restore_generators(resumed.context, saved)
        if "strokes" in saved["plugin"]:
            require(close(_play(resumed)[0], _play(first)[0]), "after load_state_dict, it must go on as before")


def _play(loop: StrokeLoop) -> tuple[Floats, list[Strokes]]:
    """Return the observations and rewards of some steps with made-up actions, and the episodes that ended."""
    rng, seen, ended = np.random.default_rng(0), [], []
    for _ in range(2 * STROKE_STEPS):
        transition, strokes = loop.step(rng.standard_normal((loop.num_arms, loop.robot.num_muscles)))
        seen.append(np.column_stack([transition.next_observation, transition.reward]))
        ended += [] if strokes is None else [strokes]
    return np.array(seen), ended
