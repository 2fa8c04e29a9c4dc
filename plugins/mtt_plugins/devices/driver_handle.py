"""The learner's end of the driver: start it, give it orders, and see it through its ramp."""

import fcntl
import functools
import hashlib
import math
import os
import pickle
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

import numpy as np

import mtt
from mtt_plugins.devices import channel
from mtt_plugins.devices.driver import FIRST_ANSWER_S, LOWEST, Driver, Link, Rules, ramp_down
from mtt_plugins.devices.timing import BusyWait

_PATIENCE_S = 10.0  # beyond the time that an answer or the ramp should take


class Report:
    """Room for one answer of the driver, which `DriverHandle.collect` fills. Its arrays have one row."""

    def __init__(self) -> None:
        self.frame = bytearray(channel.REPORT.size)
        row = np.frombuffer(self.frame)[None]
        self.angles, self.speeds = row[:, channel.ANGLES], row[:, channel.SPEEDS]  # rad, rad/s
        self.pressures, self.desired = row[:, channel.PRESSURES], row[:, channel.DESIRED]  # shares of the range
        self.set_points = row[:, channel.SET_POINTS]  # the command as the arm echoes it
        self.read_at = self.age_s = self.sent_at = 0.0  # see `channel.TRAILER`
        self.virtual = False


class DriverHandle:
    """A running driver, which has its arm to itself until `close`.

    Args:
        identity: Equal for all who would drive the same arm.
        own_process: Run the driver in a process, which outlives a killed learner; otherwise in a thread.
    """

    def __init__(self, link: Link, rules: Rules, identity: str, own_process: bool) -> None:
        self._link, self._rules = link, rules
        self._last, self._answer_at = Report(), 0.0
        self._fault: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._channel, drivers_end = socket.socketpair()
        self._answers = select.poll()
        self._answers.register(self._channel, select.POLLIN)
        self._answered, self._busy_wait = functools.partial(self._answers.poll, 0), BusyWait()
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
                    stdin=subprocess.PIPE,
                    pass_fds=(*shared, lock),
                    process_group=0,
                )
                drivers_end.close()
                assert self._process.stdin is not None
                with (
                    suppress(OSError),
                    self._process.stdin as start,
                ):  # a driver that has died is found at the first order
                    pickle.dump((link, rules), start)
            else:
                self._thread = threading.Thread(target=Driver(link, rules, drivers_end, signals).run, name="arm driver")
                self._thread.start()
            self._resources = stack.pop_all()

    def post(self, shares: Sequence[float] | None, answer_at: float = 0.0, kind: int = channel.MOVE) -> None:
        """Have pressures sent at once, unless None, and ask for the arm's state at the monotonic time `answer_at`."""
        if shares is None:
            order = channel.ORDER.pack(channel.HOLD, answer_at, *LOWEST)
        else:  # the driver stops for anything but eight finite numbers
            order = channel.ORDER.pack(kind, answer_at, *(shares if len(shares) == 8 else [math.nan] * 8))
        try:
            self._channel.sendall(order)
        except OSError:
            return  # a driver that has stopped has left its reason in the channel
        self._answer_at = answer_at

    def collect(self, report: Report, busily: bool = False) -> None:
        """Wait for the answer to the last `post`; `busily` as in `BusyWait`."""
        if self._fault is None:
            if busily:
                self._busy_wait(self._answered, self._answer_at)
            cause = self._receive(report)
            if cause is None:
                self._last = report
                return
            self._fault = cause + (" The pressures are ramped down." if self._last.desired.any() else "")
        raise mtt.HardwareError(self._fault)

    def close(self) -> None:
        """Return once the pressures are down. A further signal can end the waiting, but not the ramp."""
        with mtt.uninterrupted():
            with suppress(OSError):
                self._channel.sendall(channel.ORDER.pack(channel.END, 0.0, *LOWEST))
            limit = 2 * self._rules.ramp_s + _PATIENCE_S
            if self._process is None:
                self._thread.join(limit)
            else:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(limit)
                if self._process.returncode != 0:  # the driver was killed or hangs, so the ramp falls to us
                    self._process.kill()
                    self._process.wait()
                    ramp_down(self._link, self._last.desired[0].tolist(), self._rules)
            self._resources.close()

    def _receive(self, report: Report) -> str | None:
        """Fill `report`, or return why the driver has stopped."""
        wait_s = max(self._answer_at - time.monotonic(), 0.0) + FIRST_ANSWER_S + _PATIENCE_S
        size = channel.REPORT.size
        try:
            received = self._answers.poll(1e3 * wait_s) and self._channel.recv_into(report.frame, 0, socket.MSG_WAITALL)
            if received == size:
                trailer = channel.TRAILER.unpack_from(report.frame, size - channel.TRAILER.size)
                report.read_at, report.age_s, report.sent_at, report.virtual, length = trailer
                return self._channel.recv(length, socket.MSG_WAITALL).decode() if length else None
        except OSError:
            pass
        return "The arm's driver has died or hangs. Check this computer's memory and load."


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
