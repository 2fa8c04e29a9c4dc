"""How promptly a real arm's steps were served, and what keeps Python from delaying them."""

import gc
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

BIN_S = 1e-5
BINS = 10_000  # the last one also takes all beyond 100 ms
BUSY_S = 1.5e-3  # before an answer is due. Any longer, and the driver may have to queue for this core
PREEMPTED_S = 1e-3  # a gap in a busy wait that only another program explains
SHORTEST_PAUSE, LONGEST_PAUSE = 4, 2048  # steps


class Timing:
    """A histogram of the time from reading a state to sending its action, and a count of missed deadlines."""

    def __init__(self) -> None:
        self.counts = [0] * BINS
        self.missed = 0

    def add(self, latency_s: float, missed: bool) -> None:
        self.counts[min(max(int(latency_s / BIN_S), 0), BINS - 1)] += 1
        self.missed += missed

    def figures(self) -> dict[str, Any]:
        """Percentiles are rounded up to the next 0.01 ms. Without a step, they are None."""
        steps = sum(self.counts)
        median, slow = (np.searchsorted(np.cumsum(self.counts), [0.5 * steps, 0.99 * steps]) + 1) * BIN_S * 1e3
        return {
            "steps": steps,
            "latency_median_ms": round(float(median), 2) if steps else None,
            "latency_p99_ms": round(float(slow), 2) if steps else None,
            "missed_deadline_share": self.missed / steps if steps else None,
        }


class BusyWait:
    """Stays awake for the end of a wait, since a core that sleeps is slow to wake.

    On a busy computer that backfires, because the scheduler favours those who sleep. So each time that another program
    takes the core, some of the next waits are left out: twice as many as the time before.
    """

    def __init__(self) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        # With a single core, the driver would wait for it.
        self._pause, self._left_out = SHORTEST_PAUSE, 0 if cores > 1 else sys.maxsize

    def __call__(self, arrived: Callable[[], object], due: float) -> None:
        """Return once `arrived()` is true, which it should be at the monotonic time `due`; or give up early."""
        if self._left_out:
            self._left_out -= 1
            return
        time.sleep(max(due - BUSY_S - time.monotonic(), 0.0))
        before = time.monotonic()
        while before < due + BUSY_S:
            done, now = arrived(), time.monotonic()
            if now - before > PREEMPTED_S:
                self._left_out, self._pause = self._pause, min(2 * self._pause, LONGEST_PAUSE)
                return
            if done:
                self._pause = max(self._pause - 1, SHORTEST_PAUSE)
                return
            before = now


@contextmanager
def undisturbed() -> Iterator[None]:
    """Put off garbage collection, and make other threads (W&B, the progress bar) hand the interpreter back soon."""
    collecting, interval = gc.isenabled(), sys.getswitchinterval()
    gc.disable()
    sys.setswitchinterval(1e-4)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        if collecting:
            gc.enable()
