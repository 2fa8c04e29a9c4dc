"""The types of the settings that all real arms share. conf/robot/_real.yaml explains each."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, with_config

Angles = tuple[float, float, float, float]
Mount = tuple[float, float, float]
Sign = Literal[1, -1]
Signs = tuple[Sign, Sign, Sign, Sign]
Switches = tuple[bool, bool, bool, bool]
Rate = Annotated[float, Field(ge=100.0, le=3000.0)]

# For a user's own config that lacks these keys.
START_DEG = (0.6, -45.2, -1.6, -0.8)
NO_SWAPS = (False, False, False, False)


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Safety:
    min_angles_deg: Angles
    max_angles_deg: Angles
    silence_s: Annotated[float, Field(ge=0.02, le=5.0)]
    ramp_s: Annotated[float, Field(ge=0.05, le=10.0)]
    deadline_s: Annotated[float, Field(gt=0.0, le=5.0)]
