"""The settings of the virtual lab. conf/virtual_lab/default.yaml explains each."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, NonNegativeFloat, with_config

import mtt
from mtt_plugins.devices.limits import Limits

Port = Annotated[int, Field(ge=1, le=65_535)]
Delay = Annotated[float, Field(ge=0.0, le=1.0)]
JointNumber = Annotated[int, Field(ge=1, le=mtt.JOINTS, strict=True)]

HOST = "127.0.0.1"
# Of the virtual arm alone: 1.2 to 3.2 bar for the shoulder's muscles and 0.8 to 2.4 bar for the others.
LIMITS = Limits([15_000] * 4 + [13_000] * 4, [25_000] * 4 + [21_000] * 4)


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Ports:
    arm: Annotated[int, Field(ge=0, le=65_535)]
    tracker: Annotated[int, Field(ge=0, le=65_535)]
    launcher: Annotated[int, Field(ge=0, le=65_535)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class NetworkSettings:
    streams: bool
    loss: mtt.Share
    delay_s: Delay
    reorder: mtt.Share
    clock_wraps_in_s: Annotated[float, Field(ge=0.0, le=4294.0)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class TrackerSettings:
    rate_hz: Annotated[float, Field(ge=30.0, le=500.0)]
    noise_m: NonNegativeFloat
    delay_s: Delay
    dropouts: mtt.Share
    dropout_frames: Annotated[float, Field(ge=1.0)]
    outliers: mtt.Share


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class LauncherSettings:
    time_scale: Annotated[float, Field(ge=0.01, le=10.0)]
    misfires: mtt.Share
    hand_every_s: Annotated[float, Field(ge=1.0)] | None


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class FaultSettings:
    kind: Literal["silence", "error_word", "stop_button", "joint_limit", "not_finite"] | None
    after_s: NonNegativeFloat


@dataclass(frozen=True)
class LabSettings:
    arm: dict[str, Any]
    throws: dict[str, Any]
    network: NetworkSettings
    tracker: TrackerSettings
    launcher: LauncherSettings
    fault: FaultSettings
    arm_noise: bool = False
    reversed_joints: tuple[JointNumber, ...] = ()


def lab_settings(context: mtt.Context) -> LabSettings:
    return mtt.configure(LabSettings, context.config["virtual_lab"], "virtual_lab")
