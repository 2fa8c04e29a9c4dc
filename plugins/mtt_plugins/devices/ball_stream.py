"""Follow one ball at a time on a tennicam stream: in the world frame, on the tracker's clock, through the filter."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import zmq
from pydantic import ConfigDict, Field, with_config
from scipy.spatial.transform import Rotation

import mtt
from mtt import Floats
from mtt_plugins.devices import tennicam
from mtt_plugins.devices.lab_settings import Port
from mtt_plugins.physics.filter import BallFilter
from mtt_plugins.physics.flight import Physics

Vector = tuple[float, float, float]

SILENCE_S = 1.0
CLOCK_JUMP_S = 1.0
MOST_MESSAGES = 500  # read in one call, so that a flood cannot hold the arm's step up for long
FEWEST_DETECTIONS = 5  # before a ball counts as thrown
SLOWEST_APPROACH_MPS = 1.0


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class TrackerSettings:
    """See conf/ball_source/real.yaml."""

    host: str
    port: Port
    rotation: Vector
    translation: Vector
    table_centre: Vector
    latency_s: Annotated[float, Field(ge=0.0, le=0.2)]


class BallStream:
    """Times are seconds on the tracker's clock, from `origin_ns`.

    Attributes:
        times, positions: The raw detections of the present ball.
        malformed: How many messages were ignored.
    """

    def __init__(self, settings: TrackerSettings, port: int, physics: Physics) -> None:
        self.name = f"The tracker at {settings.host}:{port}"
        self._physics = physics
        self.times: list[float] = []
        self.positions: list[Floats] = []
        self.origin_ns = self.malformed = 0
        self._address, self._latency_s = f"tcp://{settings.host}:{port}", settings.latency_s
        self._rotation = Rotation.from_euler("xyz", settings.rotation).as_matrix()  # lower case: extrinsic
        self._shift = np.subtract(settings.translation, settings.table_centre)
        self._socket: zmq.Socket[bytes] | None = None
        self._offset = math.inf  # this computer's clock less the tracker's, by the quickest message
        self._heard_at = -math.inf
        self._in_flight = False

    def check(self) -> None:
        """Call this first. It fails at once if the tracker is silent, and only then compiles the filter."""
        socket = self._open()
        end, heard = time.monotonic() + SILENCE_S, False
        try:
            while socket.poll(max(math.ceil((end - time.monotonic()) * 1e3), 0)) and time.monotonic() < end:
                heard = True
                if tennicam.decode(socket.recv()) is not None:
                    break
            else:
                raise self._silent("sends no tennicam messages" if heard else "does not answer")
        finally:
            self.close()
        self.filter = BallFilter(self._physics)

    def subscribe(self) -> None:
        """Listen afresh, so that no ball from the backlog is taken for a new one, and wait for a sign of life."""
        self._in_flight, self._offset, self._heard_at = False, math.inf, time.monotonic()
        self.times, self.positions = [], []
        self.filter.reset()
        if not self._open().poll(round(SILENCE_S * 1e3)):
            raise self._silent("has fallen silent")

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def now(self) -> float:
        return self.at(time.monotonic())

    def at(self, monotonic_s: float) -> float:
        """Convert a time from this computer's clock to the tracker's."""
        return monotonic_s - self._offset + self._latency_s

    def wait_for_ball(self, duration: float, meanwhile: Callable[[], None]) -> bool:
        """Return True once a ball comes from the far half towards the arm, or False after `duration` seconds.

        The stream is read between calls of `meanwhile`, which should take about a control step.
        """
        end = time.monotonic() + duration
        while (now := time.monotonic()) < end:
            meanwhile()
            self.read()
            if now - self._heard_at > SILENCE_S:
                raise self._silent("has fallen silent")
            if self.filter.detections >= FEWEST_DETECTIONS and self.now() - self.filter.time_s < 0.1:
                ball = self.filter.predict(self.filter.time_s)
                if ball[1] > 0.0 and ball[2] > 0.0 and ball[4] < -SLOWEST_APPROACH_MPS:
                    first = int(np.searchsorted(self.times, self.filter.began_s))
                    del self.times[:first], self.positions[:first]
                    self._in_flight = True
                    return True
            del self.times[:-MOST_MESSAGES], self.positions[:-MOST_MESSAGES]
        return False

    def read(self, wait_s: float = 0.0) -> None:
        """Take in all messages that have come, after waiting up to `wait_s` for the first."""
        assert self._socket is not None
        if wait_s:
            self._socket.poll(math.ceil(wait_s * 1e3))
        for _ in range(MOST_MESSAGES):
            try:
                message = tennicam.decode(self._socket.recv(zmq.NOBLOCK))
            except zmq.Again:
                return
            if message is None:
                self.malformed += 1
                continue
            self._heard_at = time.monotonic()
            if message.position is not None and message.time_ns is not None:
                self._take(message.time_ns, self._rotation @ message.position + self._shift)

    def _open(self) -> "zmq.Socket[bytes]":
        self.close()
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket = socket
        socket.linger, socket.maxmsgsize = 0, 16 * tennicam.MAX_MESSAGE_BYTES
        socket.subscribe(b"")
        try:
            socket.connect(self._address)
        except zmq.ZMQError:
            self.close()
            raise self._silent("has no valid address") from None
        return socket

    def _take(self, time_ns: int, position: Floats) -> None:
        stamp = (time_ns - self.origin_ns) * 1e-9
        if not abs(self._heard_at - stamp - self._offset) < CLOCK_JUMP_S:
            if self._in_flight:
                return
            self.origin_ns, stamp, self._offset = time_ns, 0.0, math.inf
            self.times, self.positions = [], []
            self.filter.reset()
        self._offset = min(self._offset, self._heard_at - stamp)
        if not self.times or stamp > self.times[-1]:
            self.times.append(stamp)
            self.positions.append(position)
            self.filter.feed(stamp, position)

    def _silent(self, what: str) -> mtt.HardwareError:
        return mtt.HardwareError(
            f"{self.name} {what}. Check that its server runs, and ball_source.tracker.host and port."
        )
