"""The keys of `robot=sim`, which the twin takes too."""

from dataclasses import dataclass
from typing import Annotated, TypeVar

from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, with_config

from mtt import JOINTS, MUSCLES, STEP_S

SUBSTEPS = 5  # 2 ms is stable because damping and friction are implicit
SUBSTEP_S = STEP_S / SUBSTEPS
LARGEST_TERM = 20.0

T = TypeVar("T")
PerJoint = Annotated[list[T], Field(min_length=JOINTS, max_length=JOINTS)]
PerMuscle = Annotated[list[T], Field(min_length=MUSCLES, max_length=MUSCLES)]
ArmCount = Annotated[int, Field(ge=1, le=65_536)]
Imbalance = Annotated[float, Field(ge=-0.5, le=0.5)]
Term = Annotated[float, Field(ge=-LARGEST_TERM, le=LARGEST_TERM)]
Delay = Annotated[float, Field(ge=0.0, le=0.2)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class JointSettings:
    agonist_gain: PerJoint[PositiveFloat]
    antagonist_gain: PerJoint[PositiveFloat]
    bias: PerJoint[float]
    stiffness: PerJoint[NonNegativeFloat]
    pressure_stiffness: PerJoint[NonNegativeFloat]
    damping: PerJoint[NonNegativeFloat]
    friction: PerJoint[NonNegativeFloat]
    rotor_inertia: PerJoint[PositiveFloat]
    stretch_deg: PerJoint[PositiveFloat]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class ArmSettings:
    valve_frequency: Annotated[float, Field(gt=0.0, le=250.0)]  # beyond that, 2 ms substeps are unstable
    valve_damping: Annotated[float, Field(gt=0.0, le=1.5)]
    fill_rate: PositiveFloat
    vent_rate: PositiveFloat
    delay_s: Delay
    elbow_mass: NonNegativeFloat
    racket_mass: NonNegativeFloat
    stretch_stiffness: NonNegativeFloat
    friction_speed: PositiveFloat


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Randomisation:
    spread: Annotated[float, Field(ge=0.0, le=0.5)]
    delay_s: Delay


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Residual:
    joints: dict[str, PerJoint[Term]]
    muscles: dict[str, PerMuscle[Term]]
    arm: dict[str, Term]
