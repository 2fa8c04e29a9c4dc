"""Turn Ctrl-C and SIGTERM into one exception, and hold it back while state is half updated."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


class Stopped(KeyboardInterrupt):
    """The user or a scheduler asked the run to stop."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.signal_number = signal_number

    def __str__(self) -> str:
        return "Ctrl-C" if self.signal_number == signal.SIGINT else signal.Signals(self.signal_number).name


class _Signals(threading.local):
    depth = 0  # of nested `uninterrupted` blocks
    waiting: int | None = None


_signals = _Signals()


@contextmanager
def stop_on_signals() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread may handle signals
        return
    previous = {number: signal.signal(number, _handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except Exception as error:
        # Compiled code that calls back into Python reports a stop there as the cause of an error of its own.
        cause = error.__cause__
        while isinstance(cause, Exception):
            cause = cause.__cause__
        if not isinstance(cause, Stopped):
            raise
        cause.__notes__ = getattr(error, "__notes__", [])
        raise cause from None
    finally:
        _signals.waiting = None
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[Callable[[], bool]]:
    """Delay a stop until the block ends. A second Ctrl-C does not wait.

    It yields a function that says whether a stop is waiting, so that a long wait can be cut short.
    """
    _signals.depth += 1
    try:
        yield lambda: _signals.waiting is not None
    finally:
        _signals.depth -= 1
    if _signals.depth == 0 and _signals.waiting is not None:
        number, _signals.waiting = _signals.waiting, None
        raise Stopped(number)


def _handle(number: int, frame: FrameType | None) -> None:
    impatient = number == signal.SIGINT and _signals.waiting == signal.SIGINT
    if _signals.depth == 0 or impatient:
        _signals.waiting = None
        raise Stopped(number)
    _signals.waiting = number
