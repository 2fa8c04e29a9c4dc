"""Datagrams and launcher requests against bytes written out by hand, and the link's handling of a bad network."""

import math
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

import mtt
from mtt_plugins.devices import aimy
from mtt_plugins.devices import pamy2_protocol as protocol
from mtt_plugins.devices import thrower as throwing
from mtt_plugins.devices.pamy2_link import Pamy2Link
from mtt_plugins.devices.thrower import AimySettings, Thrower
from mtt_plugins.devices.wiring import Wiring
from tests.helpers.mock_lab import HIGHEST, LOWEST, commanded_bar, state_datagram

NO_SWAPS = [False] * 4
BAR = [1.0, 2.0, 1.5, 2.5, 0.5, 3.0, 1.25, 1.75]
COMMAND = bytes.fromhex(
    "0201 0100 0100 0000 78563412"
    "00000000 00000000 0000803f 00000000 00000040"
    "00000000 00000000 0000c03f 00000000 00002040"
    "00000000 00000000 0000003f 00000000 00004040"
    "00000000 00000000 0000a03f 00000000 0000e03f"
)
LAUNCH = bytes.fromhex("08 01")
SET_STATE = bytes.fromhex("08 00 12 19 0d 00 00 00 3f 15 00 00 00 3f 1d 00 00 80 3e 25 00 00 80 3e 2d 00 00 80 3e")
SET_RPM = bytes.fromhex("08 02 12 19 0d 0000803e 15 0000403f 1d 00009644 25 00007a44 2d 0000fa43")
WHEELS_OFF = bytes.fromhex("08 00 12 19 0d 0000803e 15 0000403f 1d 00000000 25 00000000 2d 00000000")


def test_a_command_has_the_documented_bytes():
    assert len(COMMAND) == 92
    assert protocol.encode_command(0x0102, 0x12345678, BAR) == COMMAND
    assert protocol.encode_command(0x10102, 0x7_12345678, BAR) == COMMAND  # counter and clock wrap
    assert protocol.decode_command(COMMAND) == (0x0102, BAR)


def test_a_state_is_read_from_and_written_to_the_documented_offsets():
    state = protocol.State(77, (1, 2, 3, 4), (5, 6, 7, 8), BAR, BAR[::-1], 1, (11, 12, 13, 14), 15, 16)
    words = {42: 1, 124: 11, 156: 12, 188: 13, 220: 14, 452: 15, 456: 16}
    expected = state_datagram(77, state.angles, state.speeds, BAR, BAR[::-1], words)
    assert protocol.decode_state(expected) == state
    written = protocol.encode_state(state, counter=9)
    assert written[:16] == bytes.fromhex("09000000 09000000 09000000 01000000")
    assert (written[16:20], written[42:]) == (expected[16:20], expected[42:])


def test_the_labs_pressure_units():
    assert [protocol.to_bar(units) for units in (9944, 15000, 28944)] == pytest.approx([0.2, 1.2112, 4.0])


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.binary(max_size=40) | st.binary(max_size=30).map(lambda tail: SET_STATE[:4] + tail))
def test_noise_is_no_datagram_and_breaks_no_decoder(noise):
    assert protocol.decode_state(noise) is None and protocol.decode_command(noise) is None
    request = aimy.decode_request(noise)
    assert request is None or len(request[1]) == 5


class Wire:
    """A link, and the arm's end of its socket."""

    def __init__(self, arm, **wiring):
        plain = {"signs": [1] * 4, "offsets_deg": [0.0] * 4}
        plain |= dict.fromkeys(("swap_commands", "swap_measured", "swap_set_points"), NO_SWAPS)
        self.link = Pamy2Link("The arm", arm.getsockname(), Wiring(LOWEST.tolist(), HIGHEST.tolist(), **plain | wiring))
        self.arm = arm
        self.first = self.command([0.0] * 8)

    def command(self, shares):
        self.link.send(shares)
        datagram, self.client = self.arm.recvfrom(1000)
        return datagram

    def read(self, *datagrams):
        for datagram in datagrams:
            self.arm.sendto(datagram, self.client)
        assert select.select([self.link._socket], [], [], 30)[0]
        return self.link.read()


@pytest.fixture
def wire():
    made = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as arm:
        arm.bind(("127.0.0.1", 0))
        arm.settimeout(30)
        yield lambda **wiring: made.append(Wire(arm, **wiring)) or made[-1]
    for each in made:
        each.link._socket.close()


def test_the_first_command_is_number_one_and_rounding_never_leaves_the_limits(wire):
    wire = wire()
    assert wire.first[:8] == bytes.fromhex("0100 0100 0100 0000")
    lowest, highest = np.array(commanded_bar(wire.first)), np.array(commanded_bar(wire.command([1.0] * 8)))
    assert (lowest >= LOWEST).all() and (highest <= HIGHEST).all()
    np.testing.assert_allclose([lowest, highest], [LOWEST, HIGHEST], atol=1e-6)


def test_signs_offsets_and_each_swap_act_on_their_own_joint(wire):
    one = np.eye(4, dtype=bool).tolist()
    wire = wire(
        signs=[1, -1, 1, 1],
        offsets_deg=[0, 0, 90, 180],
        swap_commands=one[0],
        swap_measured=one[2],
        swap_set_points=one[3],
    )
    shares = np.arange(1, 9) / 10
    order = [1, 0, 2, 3, 4, 5, 6, 7]  # the limits stay with the muscles as the arm names them
    bar = LOWEST[order] + shares * (HIGHEST - LOWEST)[order]
    np.testing.assert_allclose(commanded_bar(wire.command(shares)), bar[order], atol=1e-6)
    swapped = bar[[0, 1, 2, 3, 5, 4, 6, 7]], bar[[0, 1, 2, 3, 4, 5, 7, 6]]
    reading = wire.read(state_datagram(1, (10, 20, -45, 90), (1, 2, 3, 4), *swapped))
    np.testing.assert_allclose(np.degrees([reading.angles, reading.speeds]), [[10, -20, 45, -90], [1, -2, 3, 4]])
    np.testing.assert_allclose([reading.pressures, reading.set_points], [shares, shares], atol=1e-6)


def test_swapped_commands_keep_each_muscle_within_its_own_limits(wire):
    wire = wire(swap_commands=[True] * 4)
    np.testing.assert_allclose(
        [commanded_bar(wire.first), commanded_bar(wire.command([1.0] * 8))], [LOWEST, HIGHEST], atol=1e-6
    )


def test_the_newest_state_wins_across_a_clock_wrap(wire):
    wire = wire()
    before = wire.read(state_datagram(2**32 - 1000))
    late = state_datagram(2**32 - 500, (9, 9, 9, 9))
    after = wire.read(state_datagram(1000, (1, 1, 1, 1)), state_datagram(3000, (2, 2, 2, 2)), late)
    assert after.clock_s - before.clock_s == pytest.approx(0.004)
    assert math.degrees(after.angles[0]) == pytest.approx(2)
    assert wire.read(late, state_datagram(3000), state_datagram(9000)[:-1], state_datagram(9000) + b"\0") is None
    assert "not 460 bytes long" in wire.link.silence_advice()


@pytest.mark.parametrize(
    ("offset", "name"), [(42, "stop button"), (188, "joint 3 = 0x00000007"), (452, "system"), (456, "io_hardware")]
)
def test_a_fault_counts_even_in_a_state_that_a_newer_one_replaces(wire, offset, name):
    assert name in wire().read(state_datagram(1, words={offset: 7}), state_datagram(2)).fault


def test_launcher_requests_have_the_documented_bytes():
    assert aimy.encode_request(aimy.LAUNCH_BALL) == LAUNCH
    assert aimy.encode_request(aimy.SET_STATE, (0.5, 0.5, 0.25, 0.25, 0.25)) == SET_STATE
    assert aimy.decode_request(SET_RPM) == (2, [0.25, 0.75, 1200, 1000, 500])
    assert aimy.decode_request(bytes.fromhex("08 00 12 05 2d 0000803e")) == (0, [0.5, 0.5, 0, 0, 0.25])


@pytest.fixture
def launcher(monkeypatch):
    """A thrower, and a function that answers its next request and returns it."""
    monkeypatch.setattr(aimy, "ANSWER_S", 30.0)
    with zmq.Context.instance().socket(zmq.REP) as server:
        server.linger, server.rcvtimeo = 0, 30_000
        port = server.bind_to_random_port("tcp://127.0.0.1")

        def answer(call, reply=b"1"):
            with ThreadPoolExecutor(1) as pool:
                done = pool.submit(call)
                request = server.recv()
                server.send(reply)
                done.result()
            return request

        yield Thrower(AimySettings("127.0.0.1", port, 0.25, 0.75, (1200, 1000, 500), "rpm", 0, 0), port, 1.0), answer


def test_a_thrower_sets_the_wheels_before_a_launch_and_stops_them_at_the_end(launcher, monkeypatch):
    monkeypatch.setattr(throwing, "FEEDING_S", 0.0)
    thrower, answer = launcher
    thrower.stop()  # it has started nothing, so it leaves the launcher to whoever uses it
    assert [answer(call) for call in (thrower.spin_up, thrower.fire, thrower.stop)] == [SET_RPM, LAUNCH, WHEELS_OFF]


@pytest.mark.parametrize("interrupted", [False, True])
def test_the_wheels_turn_until_a_requested_ball_has_passed_them(launcher, monkeypatch, interrupted):
    thrower, clock, sent_at = launcher[0], [0.0], {}

    def request(host, port, kind, state=None):
        sent_at[kind] = clock[0]
        if interrupted and kind == aimy.LAUNCH_BALL:
            raise KeyboardInterrupt
        return True

    monkeypatch.setattr(aimy, "request", request)
    turned = SimpleNamespace(monotonic=lambda: clock[0], sleep=lambda seconds: clock.insert(0, clock[0] + seconds))
    monkeypatch.setattr(throwing, "time", turned)
    thrower.spin_up()
    with suppress(KeyboardInterrupt):
        thrower.fire()
    turned.sleep(0.3)
    thrower.stop()
    assert sent_at[aimy.SET_STATE] - sent_at[aimy.LAUNCH_BALL] == pytest.approx(2.0)  # the feeder is back by then


def test_a_refused_setting_is_an_error(launcher):
    thrower, answer = launcher
    with pytest.raises(mtt.HardwareError, match="refuses wheel speeds"):
        answer(thrower.spin_up, b"0")


def test_a_launcher_that_is_absent_or_mute_is_named():
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        port = mute.getsockname()[1]
        with pytest.raises(mtt.HardwareError, match=f"127.0.0.1:{port} does not answer"):
            aimy.check("127.0.0.1", port)
        mute.listen()
        with pytest.raises(mtt.HardwareError, match=f"127.0.0.1:{port} does not answer"):
            aimy.request("127.0.0.1", port, aimy.LAUNCH_BALL)
