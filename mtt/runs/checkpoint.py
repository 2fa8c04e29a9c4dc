"""`checkpoint.pt`: nested plain data and tensors, which `torch.load(weights_only=True)` opens."""

import functools
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mtt.errors import ConfigError, DataError, MttError
from mtt.interfaces import Agent, AsTensor, State
from mtt.plugging.context import Context
from mtt.runs.files import AnyPath, atomic_write
from mtt.runs.torch_file import save_for_torch
from mtt.scene import JOINTS, MUSCLES

FORMAT = 1
FILE_NAME = "checkpoint.pt"
MAX_BYTES = 8 * 2**30
_ARRAY = "__numpy__"  # marks a tensor that was a numpy array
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

    def store(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value if isinstance(value, AsTensor) else {_ARRAY: value}
        return value.item() if isinstance(value, np.generic) else value

    def refuse_non_finite(value: Any) -> None:
        is_tensor = hasattr(value, "isfinite")  # torch may not be imported
        if (is_tensor and not value.isfinite().all()) or (
            isinstance(value, np.ndarray) and not np.isfinite(value).all()
        ):
            raise MttError(
                f"{context.describe('agent')} holds values that are not finite, so the last good checkpoint was kept. "
                "Resume from it with a lower learning rate."
            )

    agent_state = agent.state_dict()
    _map_leaves(agent_state, refuse_non_finite)
    content = {
        "format": FORMAT,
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
        save_for_torch(_map_leaves(content, store), file)


def load_checkpoint(folder: AnyPath, context: Context) -> State:
    """Return what `save_checkpoint` saved, after checking that it fits the configured agent and observation."""
    import torch  # takes a second, which `--help` and a new run should not pay

    path = Path(folder, FILE_NAME)
    if not path.is_file():
        raise DataError(f"{folder} holds no {FILE_NAME}. Give the folder of a training run.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise DataError(f"{path} is larger than the limit of {MAX_BYTES // 2**30} GiB. {_REMEDY}")
            if archive.testzip() is not None:  # torch does not check the sums, so a flipped bit would load
                raise zipfile.BadZipFile("a checksum is wrong")
        content = torch.load(path, map_location="cpu", weights_only=True)
        content = _map_leaves(content, lambda value: value, functools.partial(_Saved, path))
    except MttError:
        raise
    except Exception as error:
        reason = error if isinstance(error, zipfile.BadZipFile | OSError) else "it holds more than plain data"
        raise DataError(f"{path} is damaged or is no checkpoint of mtt: {reason}. {_REMEDY}") from error
    check_format(content, FORMAT, path)
    for key, saved, now in (
        ("agent", content["agent_name"], context.config["agent"]["name"]),
        ("observation", content["observation"], list(context.config["observation"])),
    ):
        if saved != now:
            wanted = f"'{key}=[{','.join(saved)}]'" if isinstance(saved, list) else f"{key}={saved}"
            raise ConfigError(f"{folder} was trained with another {key} than {now}. Add {wanted} to the command.")
    joints, muscles = content.get("robot_shape", (JOINTS, MUSCLES))
    context.adopt_shape(joints, muscles, f"the policy in {folder}")
    return content


def restore_generators(context: Context, checkpoint: State) -> None:
    """Put the random streams back. Call it after building the plugins, since building may draw from them."""
    for key, state in checkpoint["generators"].items():
        context.generators.setdefault(key, np.random.default_rng()).bit_generator.state = state


def check_format(content: Any, newest: int, path: AnyPath) -> None:
    """Refuse a file's `content` unless it is a mapping whose "format" this release reads."""
    version = content.get("format") if isinstance(content, Mapping) else None
    if not isinstance(version, int) or version < 1:
        raise DataError(f"{path} has no format version, so it is damaged or not mtt's. Give a file that mtt wrote.")
    if version > newest:
        raise DataError(f"{path} has format {version}, newer than the {newest} that this mtt reads. Upgrade mtt.")


def _map_leaves(tree: Any, convert: Callable[[Any], Any], mapping: Callable[[Any], Any] = dict) -> Any:
    if isinstance(tree, dict):
        if _ARRAY in tree:
            return tree[_ARRAY].numpy()
        return mapping({key: _map_leaves(value, convert, mapping) for key, value in tree.items()})
    if isinstance(tree, list | tuple):
        items = [_map_leaves(value, convert, mapping) for value in tree]
        return items if isinstance(tree, list) else tuple(items)
    return convert(tree)
