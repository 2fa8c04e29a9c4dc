"""The AIMY ball launcher: proto2 requests over ZeroMQ REQ. The schema is two tiny messages, so they are packed here."""

import struct
from collections.abc import Sequence
from socket import create_connection

import zmq

import mtt

SET_STATE, LAUNCH_BALL, SET_RPM = range(3)
ACCEPTED, REFUSED = b"1", b"0"
ANSWER_S = 1.0

_DEFAULT_STATE = (0.5, 0.5, 0.0, 0.0, 0.0)  # phi, theta, and the top left, top right and bottom wheel
_FIELD = struct.Struct("<Bf")  # a tag and a 32-bit float
_TAGS = tuple(number << 3 | 5 for number in range(1, 6))


def encode_request(kind: int, state: Sequence[float] | None = None) -> bytes:
    request = bytes([0x08, kind])
    if state is None:
        return request
    fields = b"".join(_FIELD.pack(tag, value) for tag, value in zip(_TAGS, state, strict=True))
    return request + bytes([0x12, len(fields)]) + fields


def decode_request(frame: bytes) -> tuple[int, list[float]] | None:
    """Return the kind and the five values of the state, or None if `frame` is no request."""
    if len(frame) < 2 or frame[0] != 0x08 or frame[1] not in (SET_STATE, LAUNCH_BALL, SET_RPM):
        return None
    fields = frame[4:]
    if len(frame) > 2 and (tuple(frame[2:4]) != (0x12, len(fields)) or len(fields) % _FIELD.size):
        return None
    values = dict(zip(_TAGS, _DEFAULT_STATE, strict=True)) | dict(_FIELD.iter_unpack(fields))
    return (frame[1], list(values.values())) if len(values) == len(_TAGS) else None


def check(host: str, port: int) -> None:
    """Raise unless something listens. The launcher has no request that leaves it as it is."""
    try:
        create_connection((host, port), ANSWER_S).close()
    except (OSError, UnicodeError):
        raise _silent(host, port) from None


def request(host: str, port: int, kind: int, state: Sequence[float] | None = None) -> bool:
    """Send one request, and return whether the launcher accepts it."""
    # A socket of its own: one that has missed an answer is useless, and must not deliver its launch later.
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
    with socket:
        socket.linger, socket.maxmsgsize = 0, 1024
        try:
            socket.connect(f"tcp://{host}:{port}")
            socket.send(encode_request(kind, state))
            if socket.poll(round(ANSWER_S * 1e3)):
                return bool(socket.recv() == ACCEPTED)
        except zmq.ZMQError:
            pass  # a host name that is none
    raise _silent(host, port)


def _silent(host: str, port: int) -> mtt.HardwareError:
    return mtt.HardwareError(
        f"The launcher at {host}:{port} does not answer. Check that its server runs, and ball_source.aimy.host and "
        "port; or throw by hand with ball_source.thrower=hand."
    )
