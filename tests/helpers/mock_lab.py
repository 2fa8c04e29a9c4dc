"""A PAMY2 that stands still, and a tracker, for injecting faults.

They are written from the protocols' byte offsets and keys, not with mtt's encoders, so a mistake cannot cancel out.
"""

import json
import math
import os
import random
import signal
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from unittest import mock

import numpy as np
import zmq

from mtt_plugins.agents.ppo.agent import Ppo

# The limits of the lab's PAMY2, as its file has them, and in bar with the muscles interleaved.
LIMITS = {
    "nb_dofs": 4,
    "min_pressures_ago": [15000, 15000, 13000, 13000],
    "max_pressures_ago": [25000, 21500, 21000, 19000],
    "min_pressures_antago": [16000, 16000, 13000, 13000],
    "max_pressures_antago": [25000, 25000, 21000, 21900],
    "control_period": 0.01,
    "sensor_period": 0.001,
    "server_frequency": 500.0,
}
LOWEST = np.array([1.2112, 1.4112, 1.2112, 1.4112, 0.8112, 0.8112, 0.8112, 0.8112])
HIGHEST = np.array([3.2112, 3.2112, 2.5112, 3.2112, 2.4112, 2.4112, 2.0112, 2.5912])
START_DEG = (0.6, -45.2, -1.6, -0.8)

# Each fault, and a part of the message that must name it.
FAULTS = {
    "silence": "has been silent",
    "error_word": "system_errors = 0x00000bad",
    "stop_button": "stop button",
    "joint_limit": "joint 2 at 120.0°, past its limits",
    "not_finite": "not finite",
    "exception": "a bug in the agent",
    "ctrl_c": "Ctrl-C",
    "sigterm": "SIGTERM",
}


def state_datagram(clock_us, angles=START_DEG, speeds=(0,) * 4, pressures=LOWEST, set_points=LOWEST, words=None):
    """Args: words: unsigned numbers by their offset, such as {42: 1} for the stop button."""
    datagram = bytearray(460)
    struct.pack_into("<I", datagram, 16, clock_us % 2**32)
    for j in range(4):
        for offset, value in (
            (52 + 20 * j, set_points[2 * j]),
            (60 + 20 * j, set_points[2 * j + 1]),
            (132 + 32 * j, angles[j]),
            (136 + 32 * j, speeds[j]),
            (140 + 32 * j, pressures[2 * j]),
            (148 + 32 * j, pressures[2 * j + 1]),
        ):
            struct.pack_into("<f", datagram, offset, value)
    for offset, word in (words or {}).items():
        struct.pack_into("<H" if offset == 42 else "<I", datagram, offset, word)
    return bytes(datagram)


def commanded_bar(datagram):
    return [struct.unpack_from("<f", datagram, offset + 20 * j)[0] for j in range(4) for offset in (20, 28)]


class MockArm:
    """Answers each command on a free port, inside a `with` block. Change `fault`, `angles` or `loss` at any time."""

    def __init__(self, folder):
        self.fault, self.angles, self.loss = None, START_DEG, 0.0
        self.times, self.commands = [], []
        self.limits = folder / "limits.json"
        self.limits.write_text(json.dumps(LIMITS))
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self.port = self._socket.getsockname()[1]
        self.overrides = ["robot=pamy2", f"robot.port={self.port}", f"robot.limits={self.limits}"]
        self.overrides.append("robot.start.check_directions=false")  # which is slow on an arm that cannot move
        self._idle, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()
        self._socket.close()

    def shares(self):
        """Once no more commands are queued, return all so far as (N, 8) shares of the range."""
        for _ in range(2):  # the first wait may have begun before the last command
            self._idle.clear()
            assert self._idle.wait(60), "the commands do not stop"
        return (np.array([commanded_bar(command) for command in self.commands]) - LOWEST) / (HIGHEST - LOWEST)

    def _serve(self):
        rng = random.Random(0)
        while not self._closing:
            try:
                command, sender = self._socket.recvfrom(1000)
            except TimeoutError:
                self._idle.set()
                continue
            self.times.append(time.monotonic())
            self.commands.append(command)
            if self.fault != "silence" and min(rng.random(), rng.random()) >= self.loss:  # lost on either way
                with suppress(OSError):
                    self._socket.sendto(self._state(commanded_bar(command)), sender)

    def _state(self, bar):
        angles = list(self.angles)
        angles[1] = {"joint_limit": 120.0, "not_finite": math.nan}.get(self.fault, angles[1])
        words = {"error_word": {452: 0xBAD}, "stop_button": {42: 1}}.get(self.fault)
        echo = [*bar[:6], bar[7], bar[6]]
        return state_datagram(time.monotonic_ns() // 1000, angles, pressures=bar, set_points=echo, words=words)


@contextmanager
def tracker_showing(position, *noise):
    """Publish one position, and the frames `noise`, a hundred times a second. Yield the port."""

    def publish():
        while not closing.wait(0.01):
            for frame in (*noise, json.dumps({"time": float(time.time_ns()), "obs": position}).encode()):
                server.send(frame)

    with zmq.Context.instance().socket(zmq.PUB) as server:
        server.linger = 0
        port = server.bind_to_random_port("tcp://127.0.0.1")
        closing, thread = threading.Event(), threading.Thread(target=publish)
        thread.start()
        try:
            yield port
        finally:
            closing.set()
            thread.join()


def ramp_start(shares):
    """Return the index of the first command of the closing ramp, in which all pressures shrink by one factor."""
    index = np.flatnonzero(shares.max(axis=1) > 1e-5)[-1]
    while index > 0:
        factor = shares[index].sum() / shares[index - 1].sum()
        if factor > 1 - 1e-5 or not np.allclose(shares[index], factor * shares[index - 1], atol=1e-5):
            break
        index -= 1
    return index + 1


@contextmanager
def at_action(number, happen):
    """Call `happen` just before PPO chooses its `number`th action in this process."""
    act, count = Ppo.act, iter(range(1, 10**9))

    def counted(agent, observation, explore):
        if next(count) == number:
            happen()
        return act(agent, observation, explore)

    with mock.patch.object(Ppo, "act", counted):
        yield


def inject(fault, arm):
    if fault == "exception":
        raise RuntimeError(FAULTS[fault])
    if fault in ("ctrl_c", "sigterm"):
        os.kill(os.getpid(), signal.SIGINT if fault == "ctrl_c" else signal.SIGTERM)
    else:
        arm.fault = fault
