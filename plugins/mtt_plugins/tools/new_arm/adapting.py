"""An arm that has changed: what `new_arm` takes over from the run that `init=` names, and when it keeps its policy."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mtt
from mtt_plugins.robots.twin.corrections import kept, load_corrections
from mtt_plugins.tools.identify.prediction import Simulator

FIRST_TRY_MINUTES = 0.5  # seven strokes of the old policy, which is enough to show what has changed
MOST_FOR_FIRST_TRY = 1 / 3  # of the budget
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
    networks, file_key = earlier.corrections, "corrections" if earlier.is_twin else "networks"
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


def scores_before_and_after(rounds: Sequence[Mapping[str, Any]]) -> tuple[float, float] | None:
    """Return the mean score of the old policy's strokes, and that of the last tries with at least as many strokes."""
    old, *later = ((row.get("train/episodes", 0), row.get("train/reward")) for row in rounds)
    count, total = 0, 0.0
    for strokes, score in reversed(later):
        if strokes and count < old[0]:
            count, total = count + strokes, total + strokes * score
    return (old[1], total / count) if count else None
