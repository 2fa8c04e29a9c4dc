"""Fire balls from an AIMY launcher at the pace that its feeder and wheels allow."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, with_config

import mtt
from mtt_plugins.devices import aimy
from mtt_plugins.devices.lab_settings import Port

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
    """Building it checks that the launcher is there, and changes nothing: another job may be using it."""

    def __init__(self, settings: AimySettings, port: int, time_scale: float) -> None:
        self._settings, self._port, self._time_scale = settings, port, time_scale
        self._ready_at = 0.0
        self._spun = False
        self.name = f"The launcher at {settings.host}:{port}"
        aimy.check(settings.host, port)

    def spin_up(self) -> None:
        """Return once the wheels are at speed. Call it before every `fire`."""
        settings = self._settings
        # The launcher switches its wheels off at the end of a cycle, whatever it was told in between.
        time.sleep(max(self._ready_at - time.monotonic(), 0.0))
        kind, self._spun = aimy.SET_RPM if settings.unit == "rpm" else aimy.SET_STATE, True
        if not aimy.request(settings.host, self._port, kind, (settings.phi, settings.theta, *settings.wheels)):
            raise mtt.HardwareError(
                f"{self.name} refuses wheel speeds of {list(settings.wheels)} ({settings.unit}). "
                "Choose ball_source.aimy.wheels within its calibration."
            )
        time.sleep(settings.spin_up_s * self._time_scale)

    def fire(self) -> None:
        """Request a launch. The ball follows about a second later; only the tracker can tell if there is one."""
        aimy.request(self._settings.host, self._port, aimy.LAUNCH_BALL)
        self._ready_at = time.monotonic() + self._settings.cycle_s * self._time_scale

    def stop(self) -> None:
        settings = self._settings
        if self._spun:
            with suppress(mtt.HardwareError):  # it must not hide what ended the run
                aimy.request(settings.host, self._port, aimy.SET_STATE, (settings.phi, settings.theta, 0.0, 0.0, 0.0))
