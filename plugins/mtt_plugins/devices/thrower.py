"""Fire balls from an AIMY launcher at the pace that its feeder and wheels allow."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, with_config

import mtt
from mtt_plugins.devices import aimy
from mtt_plugins.devices.lab_settings import Port

Wait = Annotated[float, Field(ge=0.0, le=60.0)]

FEEDING_S = 2.0  # from a launch request until the feeder is back. Its timer cannot be cancelled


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
        self._fired_at = -math.inf
        self._spun = False
        self.name = f"The launcher at {settings.host}:{port}"
        aimy.check(settings.host, port)

    def spin_up(self, wait: Callable[[float], None] = time.sleep) -> None:
        """Return once the wheels are at speed, and pass the time with `wait`. Call it before every `fire`."""
        settings = self._settings
        # The launcher switches its wheels off at the end of a cycle, whatever it was told in between.
        wait(self._left_of(settings.cycle_s))
        kind, self._spun = aimy.SET_RPM if settings.unit == "rpm" else aimy.SET_STATE, True
        if not aimy.request(settings.host, self._port, kind, (settings.phi, settings.theta, *settings.wheels)):
            raise mtt.HardwareError(
                f"{self.name} refuses wheel speeds of {list(settings.wheels)} ({settings.unit}). "
                "Choose ball_source.aimy.wheels within its calibration."
            )
        wait(settings.spin_up_s * self._time_scale)

    def fire(self) -> None:
        """Request a launch. The ball follows about a second later; only the tracker can tell if there is one."""
        try:
            aimy.request(self._settings.host, self._port, aimy.LAUNCH_BALL)
        finally:  # a request that was cut short, or got no answer, may still have started the feeder
            self._fired_at = time.monotonic()

    def stop(self) -> None:
        """Stop the wheels, but not before a ball that is on its way has passed them."""
        settings = self._settings
        if not self._spun:
            return
        with mtt.uninterrupted():
            if self._left_of(FEEDING_S):
                mtt.log.info("The launcher may still throw one ball. Its wheels stop after that.")
            # To the end of the cycle, or the launcher's own stop would catch the next job's first ball.
            time.sleep(self._left_of(max(FEEDING_S, settings.cycle_s)))
            with suppress(mtt.HardwareError):  # it must not hide what ended the run
                aimy.request(settings.host, self._port, aimy.SET_STATE, (settings.phi, settings.theta, 0.0, 0.0, 0.0))

    def _left_of(self, since_launch_s: float) -> float:
        return max(self._fired_at + since_launch_s * self._time_scale - time.monotonic(), 0.0)
