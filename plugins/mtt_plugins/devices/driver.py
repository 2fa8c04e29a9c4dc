"""The driver: the only code that talks to a real arm, and the place where it is kept safe.

It exchanges states and commands at a steady rate, whatever the learner is doing. At a fault, at a signal, or when the
learner goes away, it ramps the pressures down. It imports only the standard library, so that as a process of its own
it starts at once and never waits for the learner's interpreter lock or garbage collector.
"""

import math
import os
import pickle
import select
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from mtt_plugins.devices.channel import END, HOLD, NUDGE, ORDER, REPORT, STEER, last_report
from mtt_plugins.devices.table_guard import TableGuard

FIRST_ANSWER_S = 0.5
LOWEST = (0.0,) * 8

_REPEAT_LOWEST_S = 0.05  # so that a lost datagram cannot leave the ramp unfinished
_LONGEST_CYCLE_S = 0.01  # a driver that was held up goes on where its ramp stood, and does not jump
_CLOCK_SAMPLES = 25
_GUARD_EVERY_S = 0.012  # at least; a little over a step, so that a punctual learner's command holds for all of it
_UNATTENDED_S = 0.02  # with no order for this long in mid-motion, the pressures ease off to those of rest


class Reading(NamedTuple):
    """A state of the arm, in mtt's conventions."""

    clock_s: float  # on the arm's own clock, unwrapped
    angles: Sequence[float]  # rad
    speeds: Sequence[float]  # rad/s
    pressures: Sequence[float]  # shares of each muscle's range
    set_points: Sequence[float]  # the command as the arm echoes it, in shares
    fault: str | None = None  # what the arm reports, and the remedy
    virtual: bool = False


class Link(Protocol):
    """One kind of arm's wire. No call may block."""

    name: str  # "The arm at ...", for messages

    def read(self) -> Reading | None:
        """Return the newest state if it is newer than the last. It carries the fault of any that were skipped."""

    def send(self, shares: Sequence[float]) -> None:
        """Ask for eight pressures, each finite and within [0, 1]."""

    def silence_advice(self) -> str: ...


@dataclass(frozen=True)
class Rules:
    rate_hz: float
    silence_s: float
    ramp_s: float
    lowest_angles: Sequence[float]  # rad
    highest_angles: Sequence[float]
    rest_share: float
    easing_rate: float  # ranges per second
    guard: TableGuard | None = None  # where the blade can reach the table


class _Stop(Exception):
    """Ends the exchange. Its text goes to the learner in place of a report."""


class Driver:
    """Answers each order on `channel` with a report, or once with the cause of its stop.

    An order has pressures to send at once, or holds the present ones; and it gives the time at which to answer.

    Args:
        signals: A descriptor on which the numbers of the learner's signals arrive.
    """

    def __init__(self, link: Link, rules: Rules, channel: socket.socket, signals: int) -> None:
        self._link, self._rules, self._channel, self._signals = link, rules, channel, signals
        self._wanted: Sequence[float] = LOWEST
        self._shares: Sequence[float] = LOWEST  # what the guard makes of those
        self._guard: TableGuard | None = None  # from the first move on: until then, nothing must move the arm
        self._guarded_at = -math.inf
        self._reading: Reading | None = None
        self._heard_at = self._sent_at = time.monotonic()
        self._unanswered = 0
        self._clock_offsets: deque[float] = deque(maxlen=_CLOCK_SAMPLES)

    def run(self) -> None:
        cause = "The arm's driver was interrupted."
        try:
            self._exchange()
        except _Stop as stop:
            cause = str(stop)
        except Exception as error:
            cause = f"{self._link.name} cannot be driven: {type(error).__name__}: {error}. Check its connection."
        finally:
            with suppress(OSError):
                self._channel.sendall(last_report(cause))
            ramp_down(self._link, self._shares, self._rules, self._guard)

    def _exchange(self) -> None:
        period = 1.0 / self._rules.rate_hz
        next_cycle, answer_at, ordered_at, answered_at = time.monotonic(), math.inf, math.inf, math.inf
        orders, holding = self._channel.fileno(), True
        while True:
            wake = next_cycle if self._reading is None else min(next_cycle, answer_at)
            ready = select.select([orders, self._signals], [], [], max(wake - time.monotonic(), 0.0))[0]
            if self._signals in ready:
                self._check_signals()
            if orders in ready:
                kind, answer_at, *shares = self._next_order()
                answered_at, holding = math.inf, kind == HOLD
                if not holding:
                    self._wanted, self._guarded_at = _safe(shares), -math.inf
                    self._guard = guard_for(kind, self._rules)
                    self._send()  # out of turn, and in place of the next cycle's command
                    ordered_at, next_cycle = self._sent_at, self._sent_at + period
            now = time.monotonic()
            if now >= next_cycle or now >= answer_at:
                self._listen(now)
            if now >= answer_at and self._reading is not None:
                self._report(self._reading, now, ordered_at)
                answered_at = math.inf if holding else now
                # The answering order is a moment away, and is this cycle's command.
                answer_at, next_cycle = math.inf, max(next_cycle, self._sent_at + 1.5 * period)
            elif now >= next_cycle:
                if now - answered_at > _UNATTENDED_S:
                    self._ease_off(period)
                self._send()
                next_cycle = max(next_cycle + period, now + period / 2)

    def _next_order(self) -> tuple[float, ...]:
        frame = self._channel.recv(ORDER.size, socket.MSG_WAITALL)
        if len(frame) < ORDER.size or frame[0] == END:
            raise _Stop("The arm was disconnected.")
        return ORDER.unpack(frame)

    def _report(self, reading: Reading, now: float, ordered_at: float) -> None:
        age = now - reading.clock_s - min(self._clock_offsets)
        # States differ in age by a cycle or more, which would show as a fifth of the racket's speed over a step.
        ahead = min(age, _LONGEST_CYCLE_S)
        angles = [angle + ahead * speed for angle, speed in zip(reading.angles, reading.speeds, strict=True)]
        arrays = (*angles, *reading.speeds, *reading.pressures, *self._shares, *reading.set_points)
        self._channel.sendall(REPORT.pack(*arrays, now, age, ordered_at, reading.virtual, 0))

    def _send(self) -> None:
        if self._guard is None or (reading := self._reading) is None:
            self._shares = self._wanted
        elif (now := time.monotonic()) - self._guarded_at > _GUARD_EVERY_S:
            self._shares = self._guard(self._wanted, reading.angles, reading.speeds, reading.pressures)
            self._guarded_at = now
        self._link.send(self._shares)
        self._sent_at = time.monotonic()
        self._unanswered += 1

    def _ease_off(self, duration: float) -> None:
        """The learner is watching the ball, or is stuck. The pressures of mid-stroke must not stay on meanwhile."""
        rest, change = self._rules.rest_share, self._rules.easing_rate * duration
        self._wanted = [min(max(rest, share - change), share + change) for share in self._wanted]

    def _listen(self, now: float) -> None:
        reading, rules, name = self._link.read(), self._rules, self._link.name
        if reading is None:
            limit = rules.silence_s if self._reading is not None else max(FIRST_ANSWER_S, rules.silence_s)
            # An arm that only answers commands is not to blame while this computer was too busy to send any.
            if now - self._heard_at > limit and self._unanswered > rules.silence_s * rules.rate_hz / 4:
                what = "does not answer" if self._reading is None else f"has been silent for {limit * 1e3:.0f} ms"
                raise _Stop(f"{name} {what}. {self._link.silence_advice()}")
            return
        if fault := _fault(reading, rules):
            self._guard = None  # the state cannot be trusted, or someone wants the arm limp
            raise _Stop(f"{name} {fault}")
        self._reading, self._heard_at, self._unanswered = reading, now, 0
        # The quickest recent state ties the arm's clock to this computer's.
        self._clock_offsets.append(now - reading.clock_s)

    def _check_signals(self) -> None:
        numbers = os.read(self._signals, 64)
        if not numbers:
            raise _Stop("The arm was disconnected.")
        for number in (signal.SIGINT, signal.SIGTERM):
            if number in numbers:
                raise _Stop(f"The arm was stopped by {number.name}.")


def guard_for(kind: float, rules: Rules) -> TableGuard | None:
    """Return the guard, set for this kind of order."""
    if rules.guard is None or kind == NUDGE:
        return None
    rules.guard.steered = kind == STEER
    return rules.guard


def ramp_down(link: Link, shares: Sequence[float], rules: Rules, guard: TableGuard | None = None) -> None:
    """Lower all pressures evenly to their minima, whether or not the arm still answers.

    While the arm reports sound states, `guard` may hold the blade off the table. Its pressures fade in a second ramp.
    """
    if not any(shares):
        return
    elapsed = period = 1.0 / rules.rate_hz
    reading, heard_at, guard = None, 0.0, guard and guard_for(END, rules)
    while elapsed < rules.ramp_s * (1 if guard is None else 2) + _REPEAT_LOWEST_S + 2 * period:
        started = time.monotonic()
        if guard is not None:
            with suppress(Exception):
                if (newest := link.read()) is not None:
                    reading, heard_at = newest, elapsed
            if elapsed - heard_at > rules.silence_s or (reading is not None and _fault(reading, rules)):
                guard = None
        with suppress(Exception):  # a link that failed once may carry the next command
            link.send(ramped(shares, elapsed / rules.ramp_s, guard, reading, period))
        time.sleep(period)
        elapsed += min(time.monotonic() - started, max(_LONGEST_CYCLE_S, period))


def ramped(
    shares: Sequence[float], ramps: float, guard: TableGuard | None, reading: Reading | None, period: float
) -> list[float]:
    """Return the pressures to send once so many `ramp_s` have passed since `shares` were on."""
    lowered = [share * max(1.0 - ramps, 0.0) for share in shares]
    if guard is None or reading is None:
        return lowered
    most = max(2.0 - ramps, 0.0)
    return [min(share, most) for share in guard(lowered, reading.angles, reading.speeds, reading.pressures, period)]


def _fault(reading: Reading, rules: Rules) -> str | None:
    if reading.fault is not None:
        return reading.fault
    if not math.isfinite(sum(reading.angles) + sum(reading.speeds) + sum(reading.pressures)):
        return "sent a state that is not finite. Check its sensors."
    for joint, angle in enumerate(reading.angles):
        low, high = rules.lowest_angles[joint], rules.highest_angles[joint]
        if not low <= angle <= high:
            return (
                f"has joint {joint + 1} at {math.degrees(angle):.1f}°, past its limits of "
                f"{math.degrees(low):.0f}° to {math.degrees(high):.0f}°. "
                "Check its tendons and encoder, robot.limits and robot.safety."
            )
    return None


def _safe(shares: Sequence[float]) -> list[float]:
    if not all(map(math.isfinite, shares)):
        raise _Stop("The desired pressures are not 8 finite numbers, so they were not sent. Check the agent.")
    return [min(max(share, 0.0), 1.0) for share in shares]


def main() -> None:
    """Run as a process. The arguments are the descriptors of the channel and of both ends of the signal pipe."""
    channel, signals, own_signals = socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]), int(sys.argv[3])
    # A scheduler signals every process of a job. Here that starts the ramp too, and cannot cut it short.
    signal.set_wakeup_fd(own_signals)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a closed terminal ends the learner, and that starts the ramp
    with suppress(EOFError, OSError):
        link, rules = pickle.load(sys.stdin.buffer)  # from the learner that started this process
        Driver(link, rules, channel, signals).run()
