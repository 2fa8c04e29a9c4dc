"""Hand work to another core in a copy of this process, which needs no imports and never outlives it."""

import gc
import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NoReturn

PARENT_CHECK_S = 0.2


def fork(work: Callable[[], object], descriptors: Sequence[int] = ()) -> int:
    """Run `work` in a child that keeps only these open files, and return its process id."""
    parent = os.getpid()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # it needs no other thread's locks
        child = os.fork()
    if child:
        return child
    try:
        gc.freeze()  # the parent's objects are not this process's to clean up
        # Nor are its files: a run's lock, or the pipe by which an arm's driver learns of its death.
        for below, above in itertools.pairwise([2, *sorted(descriptors), os.sysconf("SC_OPEN_MAX")]):
            os.closerange(below + 1, above)
        for number in (signal.SIGINT, signal.SIGTERM):  # the parent may still need it, as for a last checkpoint
            signal.signal(number, signal.SIG_IGN)
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
        work()
    finally:
        os._exit(0)


def end(child: int) -> None:
    with suppress(OSError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


def _end_with(parent: int) -> NoReturn:
    while os.getppid() == parent:
        time.sleep(PARENT_CHECK_S)
    os._exit(0)
