"""The servers of the virtual lab. Each speaks its device's protocol on loopback, with the faults that are switched on.

`now` is always in seconds since the lab started.
"""

import heapq
import itertools
import math
import random
import socket
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import zmq
from scipy.spatial.transform import Rotation

import mtt
from mtt import Floats
from mtt_plugins.devices import aimy, tennicam
from mtt_plugins.devices import pamy2_protocol as protocol
from mtt_plugins.devices.lab_settings import (
    HOST,
    LIMITS,
    FaultSettings,
    LauncherSettings,
    NetworkSettings,
    TrackerSettings,
)
from mtt_plugins.devices.wiring import swapped
from mtt_plugins.tools.virtual_lab.world import World

Note = Callable[[dict[str, Any]], None]

OVERTAKEN_S = 0.005  # a reordered datagram is this much later than the others
FORGOTTEN_S = 5.0  # the arm stops streaming to a client that has been silent for this long
VIEW = ((-2.0, -3.0, -0.5), (2.0, 3.0, 3.0))  # corners of the space that the cameras see, m

# The launcher, from its example settings and calibration.
PUSH_S, RETRACTED_S, WHEELS_OFF_S = 1.0, 2.0, 2.5
ACTIVATIONS, RPMS = (0.25, 0.35, 0.45, 1.0), (0.0, 1270.0, 2350.0, 3960.0)
AZIMUTHS_DEG, ELEVATIONS_DEG = (16.8, 12.4, 4.1, 0.0, -4.3, -11.7, -16.5), (6.4, 12.2, 19.9, 28.1, 37.1)
NOMINAL_RPM = 1200.0  # at this speed, and with phi and theta at 0.5, the balls are the configured throws


class Wire:
    """One direction of a network that loses, delays and reorders."""

    def __init__(self, settings: NetworkSettings, rng: random.Random) -> None:
        self._settings, self._rng = settings, rng
        self._under_way: list[tuple[float, int, bytes]] = []
        self._numbers = itertools.count()

    def put(self, datagram: bytes, now: float) -> None:
        if self._rng.random() >= self._settings.loss:
            delay = self._settings.delay_s + OVERTAKEN_S * (self._rng.random() < self._settings.reorder)
            heapq.heappush(self._under_way, (now + delay, next(self._numbers), datagram))

    def arrived(self, now: float) -> Iterator[bytes]:
        while self._under_way and self._under_way[0][0] <= now:
            yield heapq.heappop(self._under_way)[2]


class ArmServer:
    def __init__(self, port: int, network: NetworkSettings, fault: FaultSettings, seed: int, note: Note) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((HOST, port))
        except OSError as error:
            self._socket.close()
            raise _taken("arm", port, error) from None
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._network, self._fault, self._note = network, fault, note
        self._inward, self._outward = Wire(network, random.Random(2 * seed)), Wire(network, random.Random(2 * seed + 1))
        self._lowest, self._highest = ([*map(protocol.to_bar, units)] for units in (LIMITS.lowest, LIMITS.highest))
        self._set_points = self._lowest
        self._client: Any = None
        self._counter: int | None = None
        self._first_heard_at, self._heard_at = math.inf, -math.inf
        self._first_filled_at = math.inf  # a fault waits for this, so that it strikes a run and not its start-up
        self._commands = self._outside_limits = self._states = 0

    def answer(self, world: World, now: float, share: float) -> None:
        """Send the arm's state at a share of the world's present step."""
        asked = self._heard_at == now
        fault = self._fault.kind if now - self._first_filled_at >= self._fault.after_s else None
        if fault != "silence" and (asked or (self._network.streams and now - self._heard_at < FORGOTTEN_S)):
            self._states += 1
            self._outward.put(protocol.encode_state(self._state(world.arm_at(share), now, fault), self._states), now)
        for datagram in self._outward.arrived(now):
            with suppress(OSError):
                self._socket.sendto(datagram, self._client)

    def close(self) -> None:
        self._socket.close()
        if self._commands:
            self._note({"commands": self._commands, "outside_limits": self._outside_limits, "last": self._set_points})

    def listen(self, world: World, now: float) -> None:
        with suppress(OSError):
            while True:
                datagram, sender = self._socket.recvfrom(protocol.COMMAND.size + 1)
                if sender != self._client:
                    self._client, self._counter = sender, None
                self._inward.put(datagram, now)
        asked = False
        for counter, bar in filter(None, map(protocol.decode_command, self._inward.arrived(now))):
            asked, self._first_heard_at, self._heard_at = True, min(self._first_heard_at, now), now
            self._commands += 1
            if bar != self._set_points and not all(
                low <= value <= high for low, value, high in zip(self._lowest, bar, self._highest, strict=True)
            ):
                self._outside_limits += 1
            elif self._counter is None or protocol.ahead(counter, self._counter, 2**16) > 0:
                self._counter, self._set_points = counter, bar
        if asked:
            ranges = zip(self._lowest, self._set_points, self._highest, strict=True)
            world.desired = [(value - low) / (high - low) for low, value, high in ranges]
            if max(world.desired) > 1e-3:
                self._first_filled_at = min(self._first_filled_at, now)

    def _state(self, arm: list[float], now: float, fault: str | None) -> protocol.State:
        degrees = [*map(math.degrees, arm[:8])]
        if fault in ("joint_limit", "not_finite"):
            degrees[2] = 170.0 if fault == "joint_limit" else math.nan
        ranges = zip(self._lowest, arm[8:], self._highest, strict=True)
        return protocol.State(
            clock_us=round((now - min(self._first_heard_at, now) - self._network.clock_wraps_in_s) * 1e6),
            angles=degrees[:4],
            speeds=degrees[4:],
            pressures=[low + share * (high - low) for low, share, high in ranges],
            set_points=swapped(self._set_points, (False, False, False, True)),  # as the real arm does
            stop_button=int(fault == "stop_button"),
            system_errors=0x10 * (fault == "error_word"),
            virtual=True,
        )


class TrackerServer:
    def __init__(self, port: int, settings: TrackerSettings, rng: np.random.Generator) -> None:
        self._publisher = tennicam.Publisher(HOST, port)
        self.port = self._publisher.port
        self._settings, self._rng = settings, rng
        self._frame_at = 0.0
        self._blind = False
        self._frames: deque[tuple[float, Floats | None]] = deque()

    def film(self, world: World, step_start: float) -> None:
        """Take the frames that fall within the world's present step."""
        settings, rng = self._settings, self._rng
        self._frame_at = max(self._frame_at, step_start)
        while self._frame_at < step_start + mtt.STEP_S:
            ball = world.ball_at((self._frame_at - step_start) / mtt.STEP_S)
            if ball is not None:
                # Gaps end at the rate that gives their mean length, and begin at the one that gives their share.
                ending = 1.0 / settings.dropout_frames
                beginning = ending * settings.dropouts / max(1.0 - settings.dropouts, 1e-9)
                self._blind = rng.random() < (max(1.0 - ending, settings.dropouts) if self._blind else beginning)
                if self._blind or (ball < VIEW[0]).any() or (ball > VIEW[1]).any():
                    ball = None
                elif rng.random() < settings.outliers:
                    ball = rng.uniform(*VIEW)
                else:
                    ball = ball + settings.noise_m * rng.standard_normal(3)
            self._frames.append((self._frame_at, ball))
            self._frame_at += 1.0 / settings.rate_hz

    def serve(self, now: float, started_ns: int) -> None:
        while self._frames and self._frames[0][0] + self._settings.delay_s <= now:
            taken_at, ball = self._frames.popleft()
            self._publisher.publish(started_ns + round(taken_at * 1e9), ball, self._settings.delay_s * 1e3)

    def close(self) -> None:
        self._publisher.close()


class LauncherServer:
    """An AIMY with its automatic motor reset on.

    Attributes:
        jams: How many balls were pushed into standing wheels.

    Args:
        launches: (M, 9) the states in which balls leave at the nominal setting.
    """

    def __init__(self, port: int, settings: LauncherSettings, launches: Floats, rng: np.random.Generator) -> None:
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REP)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)
        try:
            self._socket.bind(f"tcp://{HOST}:{port or '*'}")
        except zmq.ZMQError as error:
            self._socket.close()
            raise _taken("launcher", port, error) from None
        self.port = int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
        self._settings, self._rng = settings, rng
        self._launches = itertools.cycle(rng.permutation(launches))
        self._phi, self._theta, self._rpm = 0.5, 0.5, 0.0
        self._push_at = self._wheels_off_at = math.inf
        self._retracted_at, self.jams = 0.0, 0
        self._hand_at = settings.hand_every_s or math.inf

    def serve(self, now: float) -> Floats | None:
        """Answer a request, and return the (9,) state of a ball that leaves now."""
        if now >= self._wheels_off_at and self._push_at == math.inf:
            self._rpm, self._wheels_off_at = 0.0, math.inf
        with suppress(zmq.Again):
            request = aimy.decode_request(self._socket.recv_multipart(zmq.NOBLOCK)[0])
            self._socket.send(aimy.ACCEPTED if request is not None and self._obey(*request, now) else aimy.REFUSED)
        if now >= self._hand_at:
            self._hand_at = now + (self._settings.hand_every_s or math.inf)
            return np.array(next(self._launches))
        if now < self._push_at:
            return None
        self._push_at = math.inf
        self.jams += self._rpm == 0.0
        return None if self._rpm == 0.0 or self._rng.random() < self._settings.misfires else self._aimed()

    def close(self) -> None:
        self._socket.close()

    def _obey(self, kind: int, state: list[float], now: float) -> bool:
        if kind == aimy.LAUNCH_BALL:
            if now < self._retracted_at:
                return False
            self._push_at, self._retracted_at, self._wheels_off_at = (
                now + self._settings.time_scale * delay for delay in (PUSH_S, RETRACTED_S, WHEELS_OFF_S)
            )
            return True
        wheels = state[2:] if kind == aimy.SET_RPM else np.interp(state[2:], ACTIVATIONS, RPMS).tolist()
        if not all(map(math.isfinite, state)) or not all(RPMS[0] <= rpm <= RPMS[-1] for rpm in wheels):
            return False
        self._phi, self._theta, self._rpm = state[0], state[1], sum(wheels) / 3
        return True

    def _aimed(self) -> Floats:
        launch = np.array(next(self._launches))
        azimuth = np.interp(self._phi, np.linspace(0, 1, len(AZIMUTHS_DEG)), AZIMUTHS_DEG)
        raised = np.interp(self._theta, np.linspace(0, 1, len(ELEVATIONS_DEG)), ELEVATIONS_DEG) - ELEVATIONS_DEG[2]
        turn = Rotation.from_euler("xz", [-raised, azimuth], degrees=True)
        launch[3:6] = turn.apply(launch[3:6]) * self._rpm / NOMINAL_RPM
        return launch


def _taken(device: str, port: int, error: Exception) -> mtt.HardwareError:
    return mtt.HardwareError(
        f"The virtual {device} cannot be served on {HOST}:{port}: {error}. Choose a free mode.ports.{device}."
    )
