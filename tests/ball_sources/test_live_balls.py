"""ball_source=real against a mock tracker: frames, bad messages, and devices that are absent or idle."""

import math
import socket
from unittest import mock

import numpy as np
import pytest

import mtt
from mtt_plugins.ball_sources.real import source as real
from mtt_plugins.devices import aimy, ball_stream, thrower
from mtt_plugins.physics.flight import ball_physics
from tests.helpers.mock_lab import tracker_showing


def balls(port, *overrides):
    config = mtt.load_config(["ball_source=real", f"ball_source.tracker.port={port}", *overrides])
    return mtt.Context(config).build("ball_source")


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(ball_stream, "SILENCE_S", 60.0)


def test_detections_are_turned_about_x_then_z_and_shifted_and_bad_messages_are_counted(patient):
    with tracker_showing([1.0, 2.0, 3.0], b"{not json", b'{"time": 1, "obs": [NaN, 0, 0]}') as port:
        turn = (math.pi / 2, 0, math.pi / 2)
        settings = ball_stream.TrackerSettings("127.0.0.1", port, turn, (10, 20, 30), (0.5, 0, 0), 0.0)
        stream = ball_stream.BallStream(settings, port, ball_physics(mtt.Context(mtt.load_config())))
        stream.check()
        stream.subscribe()
        while len(stream.positions) < 2:
            stream.read(0.05)
        stream.close()
    np.testing.assert_allclose(stream.positions[-1], [12.5, 21, 32])  # (1, 2, 3) -> (1, -3, 2) -> (3, 1, 2)
    assert stream.malformed >= 2


def test_with_no_tracker_the_address_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        with pytest.raises(mtt.HardwareError, match=f"tracker at 127.0.0.1:{port} does not answer"):
            balls(port, "ball_source.thrower=hand").connect()


def test_a_ball_that_lies_on_the_table_is_no_throw(patient):
    with (
        tracker_showing([0.0, 0.5, 0.02]) as port,
        balls(port, "ball_source.thrower=hand", "ball_source.hand_wait_s=0.3") as source,
        pytest.raises(mtt.HardwareError, match="no ball coming towards the arm"),
    ):
        source.reset(np.arange(1))


def test_an_empty_launcher_is_tried_three_times_and_its_wheels_are_stopped(patient, monkeypatch):
    monkeypatch.setattr(real, "LAUNCH_WAIT_S", 0.05)
    monkeypatch.setattr(thrower, "FEEDING_S", 0.0)
    monkeypatch.setattr(aimy, "check", mock.Mock())
    monkeypatch.setattr(aimy, "request", request := mock.Mock(return_value=True))
    with (
        pytest.raises(mtt.HardwareError, match="fired 3 times, but no ball came"),
        tracker_showing(None) as port,
        balls(port, "ball_source.aimy={spin_up_s:0,cycle_s:0}") as source,
    ):
        source.reset(np.arange(1))
    assert [call.args[2] for call in request.call_args_list] == [aimy.SET_RPM, aimy.LAUNCH_BALL] * 3 + [aimy.SET_STATE]
    assert source.statistics()["live_balls"]["misfires"] == 3
