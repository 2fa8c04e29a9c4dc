"""An arm that has changed: what `new_arm` takes over from the run that `init=` names, and when it keeps its policy."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt_plugins.robots.twin.corrections import kept, load_corrections
from mtt_plugins.tools.identify.prediction import Simulator

FIRST_TRY_MINUTES = 0.5  # seven strokes of the old policy, which is enough to show what has changed
MOST_FOR_FIRST_TRY = 1 / 3  # of the budget
CLEAR_ERRORS = 1.5  # a gain of this many standard errors counts as shown
SIMULATED_STROKES = 1000
_OF_TRAINING = ("num_arms", "default_gain", "randomise")


def saved_simulator(settings: Mapping[str, Any], networks: Mapping[str, Any] | None) -> Simulator:
    """Return the simulator that a checkpoint of `new_arm` holds."""
    plain = json.loads(json.dumps(settings))  # as plain dictionaries, which YAML can write
    return Simulator(plain) if networks is None else Simulator.restored(plain, dict(networks))


def inherited_simulator(
    folder: Path, checkpoint: mtt.State, unfitted: Simulator, context: mtt.Context
) -> Simulator | None:
    """Return the simulator that a saved run trained in, if it is of the kind that this run fits."""
    state, config = checkpoint.get("new_arm"), mtt.load_config({"run": folder})
    if state is not None:
        earlier = saved_simulator(state["own"]["_simulator"], state.get("corrections"))
    else:
        earlier = Simulator(config["robot"])
    name = earlier.settings["name"]
    if name != unfitted.settings["name"] or not (earlier.is_twin or earlier.is_learned):
        return None
    networks, file_key = earlier.corrections, earlier.file_key
    if networks is None and (file := earlier.settings[file_key]) is not None:
        own = mtt.Context(config, registry=context.registry)  # which has that run's copy of the file
        if earlier.is_twin:
            networks = load_corrections(file, own)
        else:
            from mtt_plugins.robots.learned.ensemble import KEY, Ensemble  # which imports torch

            networks = kept(own, {KEY: file}, Path(file), Ensemble.load)
    of_this_run = (*_OF_TRAINING, *(("path", "site") if earlier.is_learned else ()))
    settings = earlier.settings | {key: unfitted.settings[key] for key in of_this_run} | {file_key: None}
    if earlier.is_twin:  # a key that a later release added takes its default
        settings["muscles"] = unfitted.settings["muscles"] | settings["muscles"]
    return Simulator(settings, networks)


def gain_on_the_arm(rounds: Sequence[Mapping[str, Any]]) -> tuple[float, float]:
    """Return how much more the last tries scored than the old policy's, and the standard error of that.

    Tries count from the last one back, until they have as many strokes as the old policy played.
    """
    old, *later = ([row.get(f"train/{key}") or 0 for key in ("episodes", "reward", "reward_std")] for row in rounds)
    last: list[list[float]] = []
    while later and sum(each[0] for each in last) < old[0]:
        last.append(later.pop())
    strokes, means, spreads = np.reshape(last, (-1, 3)).T
    if min(old[0], strokes.sum()) < 2:
        return 0.0, math.inf
    mean = np.average(means, weights=strokes)
    variance = np.average(spreads**2 + (means - mean) ** 2, weights=strokes)
    return float(mean - old[1]), math.sqrt(old[2] ** 2 / (old[0] - 1) + variance / (strokes.sum() - 1))


def has_gained(rounds: Sequence[Mapping[str, Any]], context: mtt.Context, agent: mtt.Agent, old: mtt.State) -> bool:
    """Say whether `agent` beats its `old` state.

    A few strokes show only a large difference. So they have a veto, and the gain must show when both policies play
    many in `context`, whose simulator was fitted to those strokes.
    """
    gain, error = gain_on_the_arm(rounds)
    if gain < -CLEAR_ERRORS * error:
        mtt.log.info(f"On the arm, the last tries scored {-gain:.2f} less than the old policy.")
        return False
    earlier = context.build("agent")
    earlier.load_policy(old)
    new, before = (_simulated(each, context) for each in (agent, earlier))
    gain, error = new["reward"] - before["reward"], math.hypot(new["reward_std"], before["reward_std"])
    mtt.log.info(f"In the simulator fitted to the strokes, the new policy scores {gain:+.3f} against the old one.")
    return gain > CLEAR_ERRORS * error / math.sqrt(SIMULATED_STROKES)


def _simulated(agent: mtt.Agent, context: mtt.Context) -> dict[str, Any]:
    """Play from fresh random streams, so that each policy meets the same strokes and luck counts for no gain."""
    with mtt.StrokeLoop(replace(context, generators={})) as loop:
        return mtt.Evaluation(loop, SIMULATED_STROKES).play(agent)
