"""How promptly a real arm's steps were served, and what keeps Python from delaying them."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

BIN_S = 1e-5
BINS = 10_000  # the last one also takes all beyond 100 ms


class Timing:
    """A histogram of the time from reading a state to sending its action, and a count of missed deadlines."""

    def __init__(self) -> None:
        self.counts = np.zeros(BINS, dtype=np.int64)
        self.missed = 0

    def add(self, latency_s: float, missed: bool) -> None:
        self.counts[min(max(int(latency_s / BIN_S), 0), BINS - 1)] += 1
        self.missed += missed

    def figures(self) -> dict[str, Any]:
        """Percentiles are rounded up to the next 0.01 ms. Without a step, they are None."""
        steps = int(self.counts.sum())
        median, slow = (np.searchsorted(np.cumsum(self.counts), [0.5 * steps, 0.99 * steps]) + 1) * BIN_S * 1e3
        return {
            "steps": steps,
            "latency_median_ms": round(float(median), 2) if steps else None,
            "latency_p99_ms": round(float(slow), 2) if steps else None,
            "missed_deadline_share": self.missed / steps if steps else None,
        }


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
