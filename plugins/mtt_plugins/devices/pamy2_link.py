"""The UDP link to a PAMY2 arm: its units, and datagrams that are lost, late, short or out of order."""

import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from mtt_plugins.devices import pamy2_protocol as protocol
from mtt_plugins.devices.driver import Reading
from mtt_plugins.devices.wiring import Wiring

_MOST_DATAGRAMS = 1000  # read in one cycle, so that a flood cannot hold the commands up


@dataclass
class Pamy2Link:
    """See `driver.Link`. It opens its socket at the first use, which is in the driver's process."""

    name: str
    address: tuple[str, int]
    wiring: Wiring  # with its limits in bar

    def __post_init__(self) -> None:
        self._socket: socket.socket | None = None
        self._counter = self._ignored = 0
        self._clock_us: int | None = None
        # Rounding to the wire's 32 bits must not carry a pressure past its limit.
        self._floors = [_single(low, towards=1) for low in self.wiring.lowest]
        self._ceilings = [_single(high, towards=-1) for high in self.wiring.highest]

    def send(self, shares: Sequence[float]) -> None:
        bar = [*map(min, map(max, self.wiring.commands(shares), self._floors), self._ceilings)]
        self._counter += 1
        command = protocol.encode_command(self._counter, time.time_ns() // 1000, bar)
        with suppress(OSError):  # as good as a lost datagram; if it lasts, the silence tells
            self._opened().send(command)

    def read(self) -> Reading | None:
        newest, fault = None, None
        for _ in range(_MOST_DATAGRAMS):
            try:
                state = protocol.decode_state(self._opened().recv(protocol.STATE.size + 1))
            except OSError:  # the queue is empty, or nothing listens at the other end
                break
            if state is not None and self._advance_clock(state.clock_us):
                newest, self._ignored = state, 0
            else:
                self._ignored += 1
            fault = fault or (state and _fault(state))
        if fault:
            return Reading(0.0, (), (), (), (), fault)
        if newest is None or self._clock_us is None:
            return None
        return Reading(
            self._clock_us * 1e-6,
            self.wiring.angles(newest.angles),
            self.wiring.speeds(newest.speeds),
            self.wiring.measured(newest.pressures),
            self.wiring.set_points(newest.set_points),
            virtual=newest.virtual,
        )

    def silence_advice(self) -> str:
        if self._ignored > 3:
            return (
                f"It sent {self._ignored} datagrams that are not {protocol.STATE.size} bytes long or whose clock does "
                "not advance. Check that it is a PAMY2 and has not restarted."
            )
        return "Check that it is switched on and cabled, and check robot.host and robot.port."

    def _opened(self) -> socket.socket:
        if self._socket is None:
            opened = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            opened.setblocking(False)
            opened.connect(self.address)  # the system then drops datagrams from any other sender
            self._socket = opened
        return self._socket

    def _advance_clock(self, clock_us: int) -> bool:
        """Unwrap the arm's clock, and say whether this state is the newest."""
        if self._clock_us is None:
            self._clock_us = clock_us
            return True
        change = protocol.ahead(clock_us, self._clock_us, protocol.CLOCK_PERIOD_US)
        self._clock_us += max(change, 0)
        return change > 0


def _fault(state: protocol.State) -> str | None:
    if state.stop_button:
        return "has its stop button pressed. Release it once all is safe."
    if not (state.system_errors or state.hardware_errors or any(state.joint_errors)):
        return None
    words = {"system_errors": state.system_errors, "io_hardware_errors": state.hardware_errors}
    words |= {f"dw_errors of joint {joint}": word for joint, word in enumerate(state.joint_errors, 1)}
    listed = ", ".join(f"{name} = {word:#010x}" for name, word in words.items() if word)
    return f"reports an error word: {listed}. Look it up on the arm's controller, and clear it there."


def _single(value: float, towards: int) -> float:
    """Round a positive number to 32 bits: upwards if `towards` is 1, downwards if it is -1."""
    packed = struct.pack("<f", value)
    if (struct.unpack("<f", packed)[0] - value) * towards < 0:
        packed = struct.pack("<I", struct.unpack("<I", packed)[0] + towards)
    return float(struct.unpack("<f", packed)[0])
