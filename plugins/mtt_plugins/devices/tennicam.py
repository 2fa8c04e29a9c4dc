"""The tennicam ball stream: one JSON object per camera frame, on ZeroMQ PUB, with no topic prefix.

{"num": 17, "time": 1669130915215828992, "proc_time": 1, "obs": [0.1, -0.2, 0.3]}
"""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import zmq

import mtt

MAX_MESSAGE_BYTES = 4096  # a real message has about 130
_MAX_DISTANCE_M = 1e3
_MAX_TIME_NS = 2**63


class Message(NamedTuple):
    """What the tracker saw in one frame."""

    time_ns: int | None  # on the tracker's clock; None only where there is no ball
    position: tuple[float, float, float] | None  # m, in the tracker's frame; None if no ball is seen


def encode(number: int, time_ns: int, position: Iterable[float] | None, processing_ms: float = 0.0) -> bytes:
    """Return the message for frame `number`."""
    observed = None if position is None else [float(value) for value in position]
    message = {"num": int(number), "time": int(time_ns), "proc_time": round(processing_ms), "obs": observed}
    return json.dumps(message, allow_nan=False).encode()


def decode(frame: bytes) -> Message | None:
    """Return the content of `frame`, or None if it is malformed. `num` and `proc_time` are optional and ignored."""
    if len(frame) > MAX_MESSAGE_BYTES:
        return None
    try:
        message = json.loads(frame)
    except (ValueError, RecursionError):
        return None
    if not isinstance(message, dict) or "obs" not in message:
        return None
    time, observed = message.get("time"), message["obs"]
    time_ns = int(time) if time is not None and _is_number(time, _MAX_TIME_NS) else None
    if observed is None:
        return Message(time_ns, None)
    if time_ns is None or not isinstance(observed, list) or len(observed) != 3:
        return None
    if not all(_is_number(value, _MAX_DISTANCE_M) for value in observed):
        return None
    return Message(time_ns, (float(observed[0]), float(observed[1]), float(observed[2])))


def _is_number(value: Any, limit: float) -> bool:
    return type(value) in (int, float) and abs(value) < limit  # the comparison also refuses NaN


class Publisher:
    """Serves the stream. It never blocks: a subscriber that falls behind loses messages.

    Attributes:
        port: The TCP port, which the system chooses if 0 was asked for.
        address: As `tcp://HOST:PORT`.
    """

    def __init__(self, host: str, port: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._number = 0
        try:
            # ZeroMQ binds to addresses and interfaces, not to host names.
            self._socket.bind(f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{port or '*'}")
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise mtt.HardwareError(
                f"The ball stream cannot be served on {host}:{port}: {zmq.strerror(error.errno or 0)}. "
                "Choose a free port and an IP address of this computer."
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.port = int(self.address.rpartition(":")[2])

    def publish(self, time_ns: int, position: Iterable[float] | None, processing_ms: float = 0.0) -> None:
        """Send the next frame's message: the ball's position in m, or None if it is not seen."""
        self.send(encode(self._number, time_ns, position, processing_ms))
        self._number += 1

    def send(self, frame: bytes) -> None:
        """Send `frame` as it is."""
        self._socket.send(frame)

    def close(self) -> None:
        self._context.destroy(linger=200)  # ms for the last messages to leave

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
