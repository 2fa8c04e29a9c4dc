"""How many cores a job has: the default of `threads`, as `${mtt_cores:}`."""

import math
import os
from contextlib import suppress
from pathlib import Path

MOST_THREADS = 256
CGROUP = Path("/sys/fs/cgroup")
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))  # of versions 2 and 1


def cores() -> int:
    """Return the least of the cores that the process may run on, a container's quota, and a sweep's `MTT_CORES`."""
    limits = [MOST_THREADS, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # "max" stands for no quota, as -1 does
            quota, period = (int(word) for name in names for word in (CGROUP / name).read_bytes().split())
            limits.append(math.ceil(quota / period))
    with suppress(ValueError):
        limits.append(int(os.environ.get("MTT_CORES", "")))
    return min(limit for limit in limits if limit > 0)
