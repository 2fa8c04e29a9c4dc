"""`checkpoint.pt`: nested plain data and tensors, which `torch.load(weights_only=True)` opens.

A run that mtt ships has `weights.npz` in its place, which holds no pickle at all: the same data as JSON, in which each
tensor is the name of an array beside it.
"""

import functools
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mtt.errors import ConfigError, DataError, MttError
from mtt.interfaces import Agent, AsTensor, State
from mtt.plugging.context import Context
from mtt.runs.config_file import read_config
from mtt.runs.files import AnyPath, absolute_path, atomic_write, check_format
from mtt.scene import JOINTS, MUSCLES

FORMAT = 2  # 1 names no run
FILE_NAME, WEIGHTS_NAME = "checkpoint.pt", "weights.npz"
MAX_BYTES = 8 * 2**30
_ARRAY = "__numpy__"  # marks a tensor that was a numpy array
_TENSOR = "__tensor__"
_REMEDY = "Restore it from a backup or from the run's files in W&B, or train again."


class _Saved(dict[Any, Any]):
    """A part of a loaded checkpoint, so that an entry that a plugin misses is reported as damage."""

    def __init__(self, path: Path, entries: dict[Any, Any]) -> None:
        super().__init__(entries)
        self._path = path

    def __missing__(self, key: Any) -> Any:
        raise DataError(f"{self._path} is damaged: it lacks {key!r}. {_REMEDY}")


def save_checkpoint(folder: AnyPath, context: Context, agent: Agent, steps: int, episodes: int, **more: Any) -> None:
    """Save the agent, the counters, every random stream of `context`, and `more`."""
    import torch  # takes a second, which `--help` should not pay

    def store(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            tensor = torch.from_numpy(np.array(value, order="C"))
            return tensor if isinstance(value, AsTensor) else {_ARRAY: tensor}
        return value.item() if isinstance(value, np.generic) else value

    def refuse_non_finite(value: Any) -> None:
        is_finite: Any = torch.isfinite if isinstance(value, torch.Tensor) else np.isfinite
        if isinstance(value, torch.Tensor | np.ndarray) and not is_finite(value).all():
            raise MttError(
                f"{context.describe('agent')} holds values that are not finite, so the last good checkpoint was kept. "
                "Resume from it with a lower learning rate."
            )

    agent_state = agent.state_dict()
    _map_leaves(agent_state, refuse_non_finite)
    content = {
        "format": FORMAT,
        "run": (context.config.get("run_record", {}).get("ids") or [None])[-1],
        "steps": steps,
        "episodes": episodes,
        "agent_name": context.config["agent"]["name"],
        "observation": list(context.config["observation"]),
        "robot_shape": [context.num_joints, context.num_muscles],
        "agent": agent_state,
        "generators": {key: generator.bit_generator.state for key, generator in context.generators.items()},
        **more,
    }
    with atomic_write(Path(folder, FILE_NAME)) as file:
        torch.save(_map_leaves(content, store), file)


def save_weights(folder: Path, content: dict[str, Any]) -> None:
    """Write what `torch.load` gives for a checkpoint, or a part of that, as `weights.npz`."""
    arrays: dict[str, Any] = {}

    def named(tensor: Any) -> dict[str, str]:
        arrays[name := str(len(arrays))] = tensor.numpy()
        return {_TENSOR: name}

    text = json.dumps(content, default=named)
    np.savez_compressed(folder / WEIGHTS_NAME, content=np.bytes_(text), **arrays)


def checkpoint_file(folder: AnyPath) -> Path | None:
    return next((path for path in (Path(folder, FILE_NAME), Path(folder, WEIGHTS_NAME)) if path.is_file()), None)


def _read(path: Path) -> Any:
    import torch

    if path.name == FILE_NAME:
        return torch.load(path, map_location="cpu", weights_only=True)
    with np.load(path, allow_pickle=False) as arrays:
        return json.loads(
            arrays["content"].item(),
            object_hook=lambda entry: torch.from_numpy(arrays[entry[_TENSOR]]) if _TENSOR in entry else entry,
        )


def load_checkpoint(folder: AnyPath, context: Context) -> State:
    """Return what `save_checkpoint` saved, after checking that it fits the configured agent and observation."""
    folder = absolute_path(folder)
    if (path := checkpoint_file(folder)) is None:
        raise DataError(f"{folder} holds no {FILE_NAME}. Give the folder of a training run.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise DataError(f"{path} is larger than the limit of {MAX_BYTES // 2**30} GiB. {_REMEDY}")
            if archive.testzip() is not None:  # torch does not check the sums, so a flipped bit would load
                raise zipfile.BadZipFile("a checksum is wrong")
        content = _map_leaves(_read(path), lambda value: value, functools.partial(_Saved, path))
    except MttError:
        raise
    except Exception as error:
        reason = error if isinstance(error, zipfile.BadZipFile | OSError) else "it holds more than plain data"
        raise DataError(f"{path} is damaged or is no checkpoint of mtt: {reason}. {_REMEDY}") from error
    check_format(content, FORMAT, path)
    writer = content["run"] if content["format"] > 1 else None
    if Path(folder, "config.yaml").exists() and writer not in read_config(folder)["run_record"]["ids"]:
        raise DataError(
            f"{path} is not this run's: another run wrote it. Put it back in that run's folder, and restore this "
            "run's own from a backup or from its files in W&B."
        )
    if content["agent_name"] != (agent := context.config["agent"]["name"]):
        raise ConfigError(
            f"{folder} was trained with another agent than {agent}. Add agent={content['agent_name']} to the command."
        )
    if (own := content["observation"]) != (wanted := list(context.config["observation"])):
        unseen = ", ".join(part for part in wanted if part not in own)
        fact = f", and cannot see {unseen}. Train a new policy for that, or do without" if unseen else ". Keep its own"
        raise ConfigError(
            f"The policy in {folder} was trained with another observation than {wanted}{fact}: "
            f"add 'observation=[{','.join(own)}]' to the command."
        )
    joints, muscles = content.get("robot_shape", (JOINTS, MUSCLES))
    context.adopt_shape(joints, muscles, f"the policy in {folder}")
    return content


def restore_generators(context: Context, checkpoint: State) -> None:
    """Put the random streams back. Call it after building the plugins, since building may draw from them."""
    for key, state in checkpoint["generators"].items():
        context.generators.setdefault(key, np.random.default_rng()).bit_generator.state = state


def _map_leaves(tree: Any, convert: Callable[[Any], Any], mapping: Callable[[Any], Any] = dict) -> Any:
    if isinstance(tree, dict):
        if _ARRAY in tree:
            return tree[_ARRAY].numpy()
        return mapping({key: _map_leaves(value, convert, mapping) for key, value in tree.items()})
    if isinstance(tree, list | tuple):
        items = [_map_leaves(value, convert, mapping) for value in tree]
        return items if isinstance(tree, list) else tuple(items)
    return convert(tree)
