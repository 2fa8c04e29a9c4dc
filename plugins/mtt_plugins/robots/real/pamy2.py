"""`robot=pamy2`: the lab's second muscle arm, over UDP. This code has met the virtual lab, but never the arm."""

import socket
from typing import Literal

import mtt
from mtt_plugins.devices.driver_handle import DriverHandle
from mtt_plugins.devices.lab_lookup import virtual_lab
from mtt_plugins.devices.lab_settings import LIMITS, Port
from mtt_plugins.devices.limits import read_limits
from mtt_plugins.devices.pamy2_link import Pamy2Link
from mtt_plugins.devices.pamy2_protocol import to_bar
from mtt_plugins.devices.wiring import Wiring
from mtt_plugins.robots.real.arm import RealArm
from mtt_plugins.robots.real.posture import Posture
from mtt_plugins.robots.real.settings import START_DEG, Angles, Mount, Rate, Safety, Signs, Switches

NOMINAL_RANGE = (9944, 28944)  # 0.2 to 4.0 bar


class Pamy2Arm(RealArm):
    """See conf/robot/pamy2.yaml for the settings."""

    def __init__(
        self,
        context: mtt.Context,
        host: str,
        port: Port,
        limits: mtt.UserPath | None,
        rate_hz: Rate,
        signs: Signs,
        offsets_deg: Angles,
        swap_commands: Switches,
        swap_measured: Switches,
        swap_set_points: Switches,
        safety: Safety,
        start: Posture,
        start_deg: Angles = START_DEG,
        busy_wait: bool = True,
        mount_deg: Mount | None = None,
        default_steps: int | None = None,  # the config's `steps` takes it from here
        num_arms: Literal[1] = 1,  # no key of its config, but experiment=paper sets it for every robot
    ) -> None:
        self._lab = virtual_lab(context, {"robot.host": host})
        own_limits = LIMITS if self._lab is not None and limits is None else read_limits(limits, NOMINAL_RANGE)
        lowest, highest = ([*map(to_bar, units)] for units in (own_limits.lowest, own_limits.highest))
        wiring = Wiring(lowest, highest, signs, offsets_deg, swap_commands, swap_measured, swap_set_points)
        if mount_deg is None and self._lab is not None:
            mount_deg = self._lab.context.scene.mount_deg
        super().__init__(context, own_limits, wiring, rate_hz, safety, start, start_deg, mount_deg, busy_wait)
        self._host, self._port = host, port

    def _start_driver(self) -> DriverHandle:
        port = self._port if self._lab is None else self._lab.ports().arm
        name = f"The arm at {self._host}:{port}"
        try:
            address = (socket.gethostbyname(self._host), port)
        except (OSError, UnicodeError) as error:
            raise mtt.HardwareError(f"{name} cannot be found: {error}. Set robot.host to its IPv4 address.") from None
        link = Pamy2Link(name, address, self._wiring)
        return DriverHandle(link, self._rules, f"pamy2 {address}", own_process=True)
