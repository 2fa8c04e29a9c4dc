"""Say, before the arm moves, where a run will not do what its command seems to say."""

import fnmatch
import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mtt.config.composition import flattened
from mtt.config.overrides import key_of
from mtt.config.saved import SOURCES, is_typed, mount_of, posture_of, saved_folder
from mtt.errors import ConfigError, MttError
from mtt.interfaces import Floats
from mtt.plugging.context import Context
from mtt.runs.checkpoint import checkpoint_file
from mtt.runs.config_file import read_config
from mtt.runs.inputs import Inputs
from mtt.runs.run import Run
from mtt.runs.start import start_of
from mtt.scene import Scene

log = logging.getLogger("mtt")

TOLERANCE_DEG = 3.0  # about the scatter of a real arm's start
CHANGES_SHOWN = 3  # of each section
_OF_THIS_COMMAND = ("mode", "threads", "run_record", *SOURCES)


def name_mismatches(run: Run) -> None:
    typed = list(dict.fromkeys(map(key_of, run.config["run_record"]["command"])))
    folder = saved_folder(run.config)
    saved = {} if folder is None else read_config(folder)
    before, now = flattened(saved), flattened(run.config)
    repeated = {key for key in before.keys() & now.keys() if before[key] == now[key]}  # as in a command typed again
    for why, keys in idle_among(run, [key for key in typed if key not in repeated]).items():
        log.warning(f"{', '.join(keys)} {'has' if len(keys) == 1 else 'have'} no effect here: {why}.")
    if folder is None or checkpoint_file(folder) is None:
        return
    _name_replaced_parts(before, now, typed)
    if (gain := before.get("action.gain", 1.0)) != (typed_gain := now.get("action.gain", 1.0)):
        log.warning(
            f"The policy in {folder} was trained with action.gain={gain}, and this run has {typed_gain}, so its "
            "actions will have another size. Leave out action.gain to keep its own."
        )
    _compare_mounts(run, mount_of(saved), f"The policy in {folder}")
    _compare_postures(run, saved, f"The policy in {folder}")


def idle_among(run: Run, typed: list[str]) -> dict[str, list[str]]:
    """Return the `typed` keys that cannot act in this run, by the reason."""
    idle: dict[str, list[str]] = {}
    reasons = [pair for some in run.context.registry.manager.hook.mtt_idle_keys(run=run) for pair in some.items()]
    for key in typed:
        matching = (why for keys, why in reasons if any(fnmatch.fnmatchcase(key, keys + end) for end in ("", ".*")))
        if why := next(matching, None):
            idle.setdefault(why, []).append(key)
    return idle


def _name_replaced_parts(before: dict[str, Any], now: dict[str, Any], typed: list[str]) -> None:
    """A task or an experiment may bring its own scene, robot and learner. Both configs go by dotted keys."""
    changes: dict[str, list[str]] = {}
    expected = [*typed, *_OF_THIS_COMMAND]
    if "robot" in typed and "robot.default_steps" in now:
        expected.append("steps")
    for key, value in now.items():
        if before.get(key, value) != value and not is_typed(key, expected):
            changes.setdefault(key.partition(".")[0], []).append(key)
    if changes and {"task", "experiment", "agent", "ablation"} & set(typed):
        listed = (
            ", ".join(f"{key}={now[key]} (was {before[key]})" for key in keys[:CHANGES_SHOWN])
            + f" and {len(keys) - CHANGES_SHOWN} more of {section}" * (len(keys) > CHANGES_SHOWN)
            for section, keys in changes.items()
        )
        say = log.warning if now["resume"] is not None or changes.keys() & {"scene", "robot"} else log.info
        say(f"The choices on the command line also change these settings of the saved run: {'; '.join(listed)}.")


def _compare_mounts(run: Run, own: Any, policy: str) -> None:
    scene: Scene = run.context.scene
    if np.allclose(replace(scene, mount_deg=own).mount, scene.mount, atol=1e-6):
        return
    mounts = f"{policy} was trained on the mount {_text(own)}, and this run has {_text(scene.mount_deg)}"
    if replace(run.context, generators={}).build("robot").realtime:
        raise ConfigError(
            f"{mounts} (scene.mount_deg), so it would swing a real-time arm wildly. Train a policy for this mount in "
            "simulation first, or leave the scene as the policy's."
        )
    log.warning(f"{mounts} (scene.mount_deg), so it may miss.")


def _compare_postures(run: Run, saved: dict[str, Any], policy: str) -> None:
    config = run.config
    if saved["robot"] == config["robot"] or (posture_of(saved) is not None and posture_of(saved) == posture_of(config)):
        return
    own, now = (_start(_probe(run.context, each)) for each in (saved, config))
    robot = f"robot={config['robot']['name']}"
    if own is not None and now is None:
        log.warning(f"{policy} needs the start posture {_text(own)}. Check that {robot} starts there.")
    elif own is not None and now is not None and own.shape == now.shape and abs(own - now).max() > TOLERANCE_DEG:
        remedy = (
            f"Set robot.start_deg={_text(own)}." if posture_of(config) else "A robot with the key start_deg takes it."
        )
        log.warning(
            f"{policy} was trained from the start posture {_text(own)} degrees, and {robot} starts "
            f"at {_text(now)}, so it may miss. {remedy}"
        )


def _probe(context: Context, config: dict[str, Any]) -> Context:
    """Return a context in which building a robot leaves no trace in the run."""
    inputs = Inputs(config["run_record"]["inputs"])
    return replace(context, config=config, purpose="eval", folder=None, cache={}, generators={}, inputs=inputs)


def _start(context: Context) -> Floats | None:
    """Return the robot's start posture in degrees: from its config, or else by resetting a simulated one."""
    with suppress(MttError, ValueError, TypeError):  # the mode reports a robot that cannot be built
        posture = posture_of(context.config)
        return start_of(context)[0] if posture is None else np.array(posture, float)
    return None


def _text(angles: Any) -> str:
    return f"[{','.join(f'{angle:.1f}' for angle in angles)}]"
