"""Fire balls from an AIMY launcher at the pace that its feeder and wheels allow."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, with_config

import mtt
from mtt_plugins.lab import aimy
from mtt_plugins.lab.settings import Port

Wait = Annotated[float, Field(ge=0.0, le=60.0)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class AimySettings:
    """See conf/ball_source/real.yaml."""

    host: str
    port: Port
    phi: mtt.Share
    theta: mtt.Share
    wheels: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat]
    unit: Literal["rpm", "activation"]
    spin_up_s: Wait
    cycle_s: Wait

    def __post_init__(self) -> None:
        if max(self.wheels) > (1.0 if self.unit == "activation" else 20_000.0):
            raise ValueError(f"its wheels are too fast for the unit {self.unit}")


class Thrower:
    """Checks the launcher when it is built, without starting the wheels."""

    def __init__(self, settings: AimySettings, port: int, time_scale: float) -> None:
        self._settings, self._port, self._time_scale = settings, port, time_scale
        self._ready_at = 0.0
        self.name = f"The launcher at {settings.host}:{port}"
        self.stop()

    def fire(self, just_before: Callable[[], None]) -> None:
        """Return once the launch is requested. The ball follows about a second later, if there is one."""
        settings = self._settings
        # The launcher switches its wheels off at the end of a cycle, whatever it was told in between.
        time.sleep(max(self._ready_at - time.monotonic(), 0.0))
        kind = aimy.SET_RPM if settings.unit == "rpm" else aimy.SET_STATE
        if not aimy.request(settings.host, self._port, kind, (settings.phi, settings.theta, *settings.wheels)):
            raise mtt.HardwareError(
                f"{self.name} refuses wheel speeds of {list(settings.wheels)} ({settings.unit}). "
                "Choose ball_source.aimy.wheels within its calibration."
            )
        time.sleep(settings.spin_up_s * self._time_scale)
        just_before()
        aimy.request(settings.host, self._port, aimy.LAUNCH_BALL)  # only the tracker can tell if a ball leaves
        self._ready_at = time.monotonic() + settings.cycle_s * self._time_scale

    def stop(self) -> None:
        settings = self._settings
        aimy.request(settings.host, self._port, aimy.SET_STATE, (settings.phi, settings.theta, 0.0, 0.0, 0.0))
