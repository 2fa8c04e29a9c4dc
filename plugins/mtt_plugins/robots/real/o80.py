"""`robot=o80`: the paper's arm, through the lab's `o80_pam` client. This code has met only a stand-in for it."""

import importlib
from collections.abc import Sequence
from typing import Any, Literal

import mtt
from mtt_plugins.devices.driver import Reading
from mtt_plugins.devices.driver_handle import DriverHandle
from mtt_plugins.devices.limits import Limits, read_limits
from mtt_plugins.robots.real.arm import Rate, RealArm, Safety
from mtt_plugins.robots.real.posture import Posture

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
        num_arms: Literal[1] = 1,  # no key of its config, but experiment=paper sets it for every robot
    ) -> None:
        super().__init__(context, read_limits(limits, PLAUSIBLE_RANGE), rate_hz, safety, start)
        self._segment_id = segment_id

    def _start_driver(self) -> DriverHandle:
        # A thread will do: the lab's backend, a process of its own, runs the exchange with the arm.
        link = O80Link(self._segment_id, self._limits)
        return DriverHandle(link, self._rules, f"o80 {self._segment_id}", own_process=False)


class O80Link:
    """See `driver.Link`."""

    def __init__(self, segment_id: str, limits: Limits) -> None:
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
        self._ranges = [(low, high - low) for low, high in zip(limits.lowest, limits.highest, strict=True)]
        self._sent: list[int] = []

    def send(self, shares: Sequence[float]) -> None:
        units = [low + round(share * span) for share, (low, span) in zip(shares, self._ranges, strict=True)]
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
        if unreferenced := [joint for joint, found in enumerate(seen.get_references_found()) if not found]:
            fault = (
                f"has not found the encoder reference of joints {unreferenced}, so their angles are unknown. "
                "Move each through its reference mark."
            )
        return Reading(
            int(seen.get_time_stamp()) * 1e-9,
            [*map(float, seen.get_positions())],
            [*map(float, seen.get_velocities())],
            self._shares(seen.get_observed_pressures()),
            self._shares(seen.get_desired_pressures()),
            fault,
        )

    def silence_advice(self) -> str:
        return "Start o80_pamy1 on this computer, and check robot.segment_id."

    def _shares(self, pairs: Any) -> list[float]:
        units = (value for pair in pairs for value in pair)
        return [float(value - low) / span for value, (low, span) in zip(units, self._ranges, strict=True)]
