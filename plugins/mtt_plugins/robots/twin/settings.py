"""The keys of `robot=twin` beyond those of `robot=sim`, and the records that its kernels take them as."""

from dataclasses import asdict, dataclass, field
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, with_config

from mtt import JOINTS, MUSCLES, Share
from mtt_plugins.physics.records import filled
from mtt_plugins.robots.sim.settings import ArmSettings, Imbalance, JointSettings, PerJoint, PerMuscle, Randomisation
from mtt_plugins.robots.twin import physics

Factor = Annotated[float, Field(ge=0.01, le=100.0)]
Scatter = Annotated[float, Field(ge=0.0, le=30.0)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class TwinJoints(JointSettings):
    stretch_centre_deg: PerJoint[Annotated[float, Field(ge=-90.0, le=90.0)]]
    stretch_share: PerJoint[NonNegativeFloat]
    load_friction: PerJoint[float]
    neighbour_friction: PerJoint[float]
    breakaway: PerJoint[Annotated[float, Field(ge=-0.6)]]
    hysteresis: PerJoint[NonNegativeFloat]
    hose_share: PerJoint[Annotated[float, Field(gt=0.0, le=1.0)]]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Muscles:
    frequency: PerMuscle[Factor]
    damping: PerMuscle[Factor]
    fill: PerMuscle[Factor]
    vent: PerMuscle[Factor]
    supply: PerMuscle[PositiveFloat]
    sharing: PerMuscle[Annotated[float, Field(ge=0.0, le=0.5)]]
    squeeze: PerMuscle[Annotated[float, Field(ge=0.0, le=5.0)]]
    command_gain: PerMuscle[Annotated[float, Field(ge=0.2, le=2.0)]] = field(default_factory=lambda: [1.0] * MUSCLES)
    command_offset: PerMuscle[Imbalance] = field(default_factory=lambda: [0.0] * MUSCLES)

    def calibration(self) -> np.ndarray:
        """Return (2, 8): a valve takes a desired pressure times the first row, plus the second."""
        gain = np.array(self.command_gain)
        return np.array([gain, 0.5 * (1.0 - gain) + self.command_offset])


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Noise:
    amount: Annotated[float, Field(ge=0.0, le=10.0)]
    command: PerMuscle[Share]
    torque: PerJoint[NonNegativeFloat]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class TwinRandomisation(Randomisation):
    disturbance: Annotated[float, Field(ge=0.0, le=0.5)]
    scatter_deg: Scatter | PerJoint[Scatter] = 0.0
    looseness: Share | PerJoint[Share] = 0.0


def records(joints: TwinJoints, muscles: Muscles, arm: ArmSettings) -> dict[str, np.ndarray]:
    """Return one arm's parameters: (4,) of joints, (8,) of muscles and (1,) of the body."""
    angles = {"stretch": np.radians(joints.stretch_deg), "stretch_centre": np.radians(joints.stretch_centre_deg)}
    usual = {
        "frequency": arm.valve_frequency,
        "damping": arm.valve_damping,
        "fill": arm.fill_rate,
        "vent": arm.vent_rate,
    }
    valves = {name: np.multiply(values, usual.get(name, 1.0)) for name, values in asdict(muscles).items()}
    return {
        "joint": filled(physics.JOINT, JOINTS, vars(joints) | angles),
        "muscle": filled(physics.MUSCLE, MUSCLES, valves),
        "body": filled(physics.BODY, 1, vars(arm)),
    }
