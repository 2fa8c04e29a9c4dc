"""The learner's end of the driver: start it, give it orders, and see it through its ramp."""

import fcntl
import hashlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing import Pipe
from typing import Any

import mtt
from mtt_plugins.devices.driver import (
    FIRST_ANSWER_S,
    LOWEST,
    Driver,
    Link,
    Reading,
    Report,
    Rules,
    hear,
    ramp_down,
    tell,
)

_PATIENCE_S = 10.0  # beyond the time that an answer or the ramp should take


class DriverHandle:
    """A running driver, which has its arm to itself until `close`.

    Args:
        identity: Equal for all who would drive the same arm.
        own_process: Run the driver in a process, which outlives a killed learner; otherwise in a thread.
    """

    def __init__(self, link: Link, rules: Rules, identity: str, own_process: bool) -> None:
        self._link, self._rules = link, rules
        self._shares: Sequence[float] = LOWEST
        self._fault: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._channel, drivers_end = Pipe()
        self._answers = select.poll()
        self._answers.register(self._channel, select.POLLIN)
        with ExitStack() as stack:
            stack.enter_context(self._channel)
            stack.enter_context(drivers_end)
            lock, signals, wakeup = _lock(identity, link.name, stack), *os.pipe()
            stack.callback(os.close, signals)
            stack.callback(os.close, wakeup)
            os.set_blocking(wakeup, False)
            if threading.current_thread() is threading.main_thread():
                # Written the moment that a signal arrives, even while Python holds its handler back.
                stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False))
            if own_process:
                shared = (drivers_end.fileno(), signals, wakeup)
                code = "from mtt_plugins.devices.driver import main; main()"
                # It keeps the lock until its ramp ends. In a group of its own, it outlives a kill of the learner's.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", code, *map(str, shared)],
                    stdin=subprocess.DEVNULL,
                    pass_fds=(*shared, lock),
                    process_group=0,
                )
                drivers_end.close()
                self._channel.send((link, rules))
            else:
                self._thread = threading.Thread(target=Driver(link, rules, drivers_end, signals).run, name="arm driver")
                self._thread.start()
            self._resources = stack.pop_all()

    def order(self, shares: Sequence[float] | None, answer_at: float = 0.0) -> Report:
        """Send pressures at once, unless None, and return the arm's state at the monotonic time `answer_at`."""
        if self._fault is None:
            with suppress(OSError):  # a driver that has stopped has left its reason in the channel
                tell(self._channel, (shares, answer_at))
            answer: Any = "The arm's driver has died or hangs. Check this computer's memory and load."
            with suppress(OSError, EOFError):
                if self._answers.poll(1e3 * (max(answer_at - time.monotonic(), 0.0) + FIRST_ANSWER_S + _PATIENCE_S)):
                    answer = hear(self._channel)
            if not isinstance(answer, str):
                report = Report(Reading(*answer[0]), *answer[1:])
                self._shares = report.shares
                return report
            self._fault = answer + (" The pressures are ramped down." if any(self._shares) else "")
        raise mtt.HardwareError(self._fault)

    def check(self) -> None:
        """Between orders, raise the fault that has stopped the driver, if there is one."""
        if self._fault is not None or self._answers.poll(0):
            self.order(None)

    def close(self) -> None:
        """Return once the pressures are down. A further signal can end the waiting, but not the ramp."""
        with mtt.uninterrupted():
            with suppress(OSError):
                tell(self._channel, None)
            limit = self._rules.ramp_s + _PATIENCE_S
            if self._process is None:
                self._thread.join(limit)
            else:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(limit)
                if self._process.returncode != 0:  # the driver was killed or hangs, so the ramp falls to us
                    self._process.kill()
                    self._process.wait()
                    ramp_down(self._link, self._shares, self._rules)
            self._resources.close()


def _lock(identity: str, name: str, stack: ExitStack) -> int:
    # Not the temporary folder of the moment: schedulers give each job its own, and all users must meet here.
    path = f"/tmp/mtt-arm-{hashlib.sha256(identity.encode()).hexdigest()[:16]}.lock"
    with suppress(FileExistsError):
        created = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_EXCL)
        os.fchmod(created, 0o444)
        os.close(created)
    handle = os.open(path, os.O_RDONLY | os.O_NOFOLLOW)
    stack.callback(os.close, handle)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise mtt.HardwareError(f"{name} is driven by another job on this computer. Wait for it, or stop it.") from None
    return handle
