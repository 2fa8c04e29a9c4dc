"""What a learner needs of the computer: a device, memory, and random weights that the run's seed decides."""

import itertools
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

import mtt

COPIES_OF_WEIGHTS = 8  # with the gradient, two moments, the copies that act, and a checkpoint's
_LACK_OF_MEMORY = ("allocate memory", "out of memory", "not enough memory", "bad_alloc")  # in torch's errors
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def torch_device(context: mtt.Context) -> torch.device:
    """Return the config's `device`. A run's torch gets one thread: with more, its sums would depend on how many."""
    if context.purpose == "train" or context.folder is not None:  # a program that only loads a policy keeps its own
        torch.set_num_threads(1)
    name = context.config["device"]
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # torch raises a different type for each kind of missing device
        raise mtt.ConfigError(
            f"device is {name!r}, which torch cannot use here: {str(error).splitlines()[0]}. Set device=cpu."
        ) from error
    return torch.device(name)


@contextmanager
def seeded(context: mtt.Context) -> Iterator[None]:
    """Modules that are built in this block get weights from `context.rng`, and torch's own stream is left as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(int(context.rng.integers(2**63)))
        yield


def count_weights(*sizes: int) -> int:
    """Of dense layers of these sizes."""
    return sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(sizes))


def require_memory(floats: dict[str, int]) -> None:
    """Refuse settings that cannot fit. `floats` gives the 32-bit numbers that are needed, by the settings at fault."""
    needed, limit = 4 * sum(floats.values()), memory_limit()
    if needed > limit:
        raise mtt.ConfigError(
            f"The learner needs about {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{limit / 1e9:,.1f} GB. Lower {max(floats, key=floats.__getitem__)}."
        )


def memory_limit() -> int:
    """Return the least of the computer's memory, a container's and `ulimit`'s, in bytes."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # "max" stands for no limit
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


@contextmanager
def naming_a_lack_of_memory(settings: str) -> Iterator[None]:
    """For what `require_memory` cannot foresee, such as a GPU's memory or a user's own network."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not any(sign in str(error) for sign in _LACK_OF_MEMORY):
            raise
        raise mtt.ConfigError(f"The learner ran out of memory. Lower {settings}.") from None
