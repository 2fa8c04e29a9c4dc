"""The virtual lab's switches, on a clock that the tests turn."""

import random
import select
import socket
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from mtt_plugins.devices import aimy
from mtt_plugins.devices import pamy2_protocol as protocol
from mtt_plugins.devices.lab_settings import FaultSettings, LauncherSettings, NetworkSettings, TrackerSettings
from mtt_plugins.tools.virtual_lab.servers import ArmServer, LauncherServer, TrackerServer, Wire


def test_the_wire_loses_delays_and_reorders_as_often_as_asked():
    wire, arrivals = Wire(NetworkSettings(True, 0.05, 0.0095, 0.1, 0.0), random.Random(0)), {}
    for tick in range(5000):
        wire.put(tick, tick * 0.002)
        arrivals |= dict.fromkeys(wire.arrived(tick * 0.002), tick)
    delays = np.array([arrived - sent for sent, arrived in arrivals.items()])
    assert len(arrivals) / 5000 == pytest.approx(0.95, abs=0.015)
    assert delays.min() == 5 and (delays > 5).mean() == pytest.approx(0.1, abs=0.02)
    assert list(arrivals) != sorted(arrivals)


@pytest.mark.parametrize(
    ("kind", "shows"),
    [
        (None, lambda state: state.clock_us == 1_000_000 and not state.stop_button + state.system_errors),
        ("silence", lambda state: state is None),
        ("error_word", lambda state: state.system_errors),
        ("stop_button", lambda state: state.stop_button),
        ("joint_limit", lambda state: max(state.angles) > 115),
        ("not_finite", lambda state: np.isnan(state.angles).any()),
    ],
)
def test_the_arm_wraps_its_clock_shows_its_fault_and_counts_commands_past_the_limits(kind, shows):
    world, notes = SimpleNamespace(arm_at=lambda share: [0.0] * 16), []
    server = ArmServer(0, NetworkSettings(False, 0, 0, 0, 1.0), FaultSettings(kind, 1.5), 0, notes.append)
    with closing(server), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:

        def exchange(now, bar):
            client.sendto(protocol.encode_command(int(now), 0, [bar] * 8), ("127.0.0.1", server.port))
            select.select([server._socket], [], [], 30)
            server.listen(world, now)
            server.answer(world, now, 0.0)
            return protocol.decode_state(client.recv(1000)) if select.select([client], [], [], 0.5)[0] else None

        assert exchange(10.0, 1.6112).clock_us == 2**32 - 1_000_000
        assert shows(exchange(12.0, 3.0))
    assert world.desired == pytest.approx([0.2] * 4 + [0.5] * 4, abs=1e-6)
    assert (notes[0]["commands"], notes[0]["outside_limits"]) == (2, 1)


def test_the_tracker_has_its_rate_noise_dropouts_and_outliers():
    world, settings = SimpleNamespace(ball_at=lambda share: np.zeros(3)), TrackerSettings(180, 0.002, 0, 0.1, 3, 0.05)
    with closing(TrackerServer(0, settings, np.random.default_rng(0))) as tracker:
        for step in range(3000):
            tracker.film(world, step * 0.01)
    seen = np.array([ball for _, ball in tracker._frames if ball is not None])
    true = np.abs(seen).max(axis=1) < 0.02
    assert len(tracker._frames) == pytest.approx(5400, abs=1)
    assert [1 - len(seen) / 5400, 1 - true.mean(), seen[true].std()] == pytest.approx([0.1, 0.05, 0.002], rel=0.2)


def test_the_launcher_keeps_the_real_ones_cycle():
    launch = np.array([0, 1.4, 0.6, 0, -4, 2, 0, 0, 0.0])
    server = LauncherServer(0, LauncherSettings(1.0, 0.0, None), launch[None], np.random.default_rng(0))
    with closing(server), zmq.Context.instance().socket(zmq.REQ) as client:
        client.linger, client.rcvtimeo = 0, 30_000
        client.connect(f"tcp://127.0.0.1:{server.port}")

        def ask(now, *request):
            client.send(aimy.encode_request(*request))
            server._socket.poll(30_000)
            server.serve(now)
            return client.recv()

        assert ask(0.0, aimy.SET_RPM, (0.5, 0.5, 9000, 0, 0)) == b"0"
        assert ask(0.0, aimy.SET_RPM, (0.5, 0.5, 1200, 1200, 1200)) == ask(0.0, aimy.LAUNCH_BALL) == b"1"
        assert server.serve(0.99) is None
        np.testing.assert_allclose(server.serve(1.0), launch, atol=1e-9)
        assert ask(1.5, aimy.LAUNCH_BALL) == b"0"  # the feeder is out
        assert ask(3.0, aimy.LAUNCH_BALL) == b"1"
        assert server.serve(4.0) is None  # the wheels went off at 2.5 s
        assert server.jams == 1
