"""`robot=o80`: the paper's arm, through the lab's `o80_pam` client. This code has met only a stand-in for it."""

import ctypes
import importlib
import math
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import mtt
from mtt_plugins.devices.driver import Reading
from mtt_plugins.devices.driver_handle import DriverHandle
from mtt_plugins.devices.lab_settings import JointNumber
from mtt_plugins.devices.limits import read_limits
from mtt_plugins.devices.wiring import Wiring
from mtt_plugins.robots.real.arm import RealArm
from mtt_plugins.robots.real.posture import Posture
from mtt_plugins.robots.real.settings import NO_SWAPS, START_DEG, Angles, Mount, Rate, Safety, Signs, Switches

PLAUSIBLE_RANGE = (1000, 30000)  # the lab's files lie between 6000 and 25000


class O80Arm(RealArm):
    """See conf/robot/o80.yaml for the settings."""

    def __init__(
        self,
        context: mtt.Context,
        segment_id: str,
        limits: mtt.UserPath | None,
        rate_hz: Rate,
        safety: Safety,
        start: Posture,
        signs: Signs = (1, 1, 1, 1),
        offsets_deg: Angles = (0.0, 0.0, 0.0, 0.0),
        swap_commands: Switches = NO_SWAPS,
        swap_measured: Switches = NO_SWAPS,
        swap_set_points: Switches = NO_SWAPS,
        aligned_joints: tuple[JointNumber, ...] = (),
        start_deg: Angles = START_DEG,
        mount_deg: Mount | None = None,
        default_steps: int | None = None,  # the config's `steps` takes it from here
        num_arms: Literal[1] = 1,  # no key of its config, but experiment=paper sets it for every robot
    ) -> None:
        own = read_limits(limits, PLAUSIBLE_RANGE)
        wiring = Wiring(own.lowest, own.highest, signs, offsets_deg, swap_commands, swap_measured, swap_set_points)
        # No busy waiting: the driver's thread needs the interpreter meanwhile.
        super().__init__(context, own, wiring, rate_hz, safety, start, start_deg, mount_deg, busy_wait=False)
        self._segment_id, self._aligned_joints = segment_id, aligned_joints

    def _start_driver(self) -> DriverHandle:
        # A thread will do: the lab's backend, a process of its own, runs the exchange with the arm.
        with _keeping_ctrl_c():
            link = O80Link(self._segment_id, self._wiring, self._aligned_joints)
        return DriverHandle(link, self._rules, f"o80 {self._segment_id}", own_process=False)


class O80Link:
    """See `driver.Link`."""

    def __init__(self, segment_id: str, wiring: Wiring, aligned_joints: Sequence[int]) -> None:
        self.name = f"The o80 backend {segment_id!r}"
        try:
            o80, o80_pam = importlib.import_module("o80"), importlib.import_module("o80_pam")
        except ImportError as error:
            raise mtt.HardwareError(
                f"robot=o80 needs the lab's modules o80 and o80_pam, which cannot be imported: {error}. "
                "Source the lab's workspace, and install mtt for the Python that it was built with."
            ) from None
        try:
            self._front_end = o80_pam.FrontEnd(segment_id)
            self._iteration = self._front_end.latest().get_iteration()  # a dead backend keeps showing its last one
        except Exception as error:
            raise mtt.HardwareError(f"{self.name} does not answer: {error}. {self.silence_advice()}") from None
        self._overwrite = o80.Mode.OVERWRITE
        self._wiring, self._aligned_joints = wiring, aligned_joints
        self._sent: list[int] = []

    def send(self, shares: Sequence[float]) -> None:
        units = [round(pressure) for pressure in self._wiring.commands(shares)]
        if units != self._sent:  # the backend holds a command, and shared memory loses none
            self._front_end.add_command(units[0::2], units[1::2], self._overwrite)
            self._front_end.pulse()
            self._sent = units

    def read(self) -> Reading | None:
        seen = self._front_end.latest()
        if seen.get_iteration() <= self._iteration:
            return None
        self._iteration = seen.get_iteration()
        fault = None
        missing = [joint for joint, found in enumerate(seen.get_references_found(), 1) if not found]
        if unknown := [f"joint {joint}" for joint in missing if joint not in self._aligned_joints]:
            vouched = ",".join(map(str, sorted({*missing, *self._aligned_joints})))
            fault = (
                f"has not found the encoder reference of {' and '.join(unknown)}, so the posture is unknown. Move each "
                "joint through its reference mark. If one has none, as the PAMY1's joint 4, align it by hand before "
                f"the backend starts, and vouch for that with 'robot.aligned_joints=[{vouched}]'."
            )
        return Reading(
            int(seen.get_time_stamp()) * 1e-9,
            self._wiring.angles([*map(math.degrees, seen.get_positions())]),
            self._wiring.speeds([*map(math.degrees, seen.get_velocities())]),
            self._wiring.measured(_interleaved(seen.get_observed_pressures())),
            self._wiring.set_points(_interleaved(seen.get_desired_pressures())),
            fault,
        )

    def silence_advice(self) -> str:
        return "Start o80_pamy1 on this computer, and check robot.segment_id."


def _interleaved(pairs: Any) -> list[float]:
    return [float(value) for pair in pairs for value in pair]


@contextmanager
def _keeping_ctrl_c() -> Iterator[None]:
    """The lab's client replaces the process's SIGINT handler in C++, with one that only sets a flag. Put ours back."""
    # Python's own functions for this work in any thread, unlike those of the module `signal`.
    get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    native, handler = get(signal.SIGINT), signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
        put(signal.SIGINT, native)
