"""How many cores a job has: the default of `threads`, as `${mtt_cores:}`."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MOST_THREADS = 256
CGROUP = Path("/sys/fs/cgroup")
MEMBERSHIPS = Path("/proc/self/cgroup")


def cores() -> int:
    """Return the least of the cores that the process may run on, its quotas, Slurm's count and a sweep's share."""
    limits = [MOST_THREADS, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for files in _quota_files():
        with suppress(OSError, ValueError, ZeroDivisionError):  # "max" stands for no quota, as -1 does
            quota, period = (int(word) for file in files for word in file.read_bytes().split())
            limits.append(math.ceil(quota / period))
    for variable in ("SLURM_CPUS_PER_TASK", "MTT_CORES"):  # Slurm need not bind a job to its cores
        with suppress(ValueError):
            limits.append(int(os.environ.get(variable, "")))
    return min(limit for limit in limits if limit > 0)


def _quota_files() -> Iterator[list[Path]]:
    """Yield the files with the quota and period of the process's cgroups and of all their parents."""
    lines = ["0::/", "1:cpu:/"]  # of versions 2 and 1. A container's own quota is at the top, whatever it is called
    with suppress(OSError):
        lines += os.fsdecode(MEMBERSHIPS.read_bytes()).splitlines()
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield [CGROUP / folder / "cpu.max"]
            elif "cpu" in controllers.split(","):
                for mount in {"cpu", controllers}:
                    yield [CGROUP / mount / folder / f"cpu.cfs_{part}_us" for part in ("quota", "period")]
