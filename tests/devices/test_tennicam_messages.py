import json

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

import mtt
from mtt_plugins.devices import tennicam

EXAMPLE = b'{"num": 17, "time": 1669130915215828992, "proc_time": 1, "obs": [0.1, -0.2, 0.3]}'


def test_a_message_has_the_labs_layout():
    assert tennicam.encode(17, 1669130915215828992, np.array([0.1, -0.2, 0.3]), 1.2) == EXAMPLE
    assert tennicam.decode(EXAMPLE) == (1669130915215828992, (0.1, -0.2, 0.3))


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (b'{"obs": null}', (None, None)),
        (b'{"obs": null, "time": 0}', (0, None)),
        (b'{"obs": [0, 0, 1], "time": 1.669130915215829e18}', (1669130915215828992, (0.0, 0.0, 1.0))),
    ],
)
def test_optional_keys_and_float_times_are_accepted(frame, expected):
    assert tennicam.decode(frame) == expected


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"\xff\xfe\x00",
        b"[" * 4000,
        b"[1, 2, 3]",
        b'{"time": 1}',
        b'{"obs": [0, 0, 0]}',
        b'{"obs": [0, 0], "time": 1}',
        b'{"obs": [0, 0, NaN], "time": 1}',
        b'{"obs": [0, 0, 1e999], "time": 1}',
        b'{"obs": [0, true, 0], "time": 1}',
        b'{"obs": [0, 0, 0], "time": "1"}',
        b'{"obs": [0, 0, 0], "time": Infinity}',
        EXAMPLE + b" " * 5000,
    ],
    ids=lambda frame: repr(frame[:45]),
)
def test_a_malformed_frame_decodes_to_none(frame):
    assert tennicam.decode(frame) is None


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(EXAMPLE)), st.binary(max_size=4))
def test_a_damaged_frame_is_dropped_or_finite(place, damage):
    message = tennicam.decode(EXAMPLE[:place] + damage + EXAMPLE[place + 1 :])
    assert message is None or np.isfinite(message.position).all()


def test_a_subscriber_gets_numbered_single_frame_messages():
    with tennicam.Publisher("localhost", 0) as publisher, zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(f"tcp://127.0.0.1:{publisher.port}")
        while not socket.poll(10):
            publisher.publish(5, None)
        publisher.publish(6, (1.0, 2.0, 3.0))
        first, second = (json.loads(*socket.recv_multipart()) for _ in range(2))
    assert first["obs"] is None and second["num"] == first["num"] + 1


def test_a_port_in_use_is_named():
    with tennicam.Publisher("127.0.0.1", 0) as first, pytest.raises(mtt.HardwareError, match=f":{first.port}"):
        tennicam.Publisher("127.0.0.1", first.port)
