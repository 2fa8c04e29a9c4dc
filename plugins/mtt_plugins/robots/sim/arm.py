"""`robot=sim`: a batch of simulated muscle arms. It is a plausible muscle arm, and no twin of a real one."""

import math
from dataclasses import asdict, dataclass
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, with_config

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.kinematics import arm_geometry, link_points
from mtt_plugins.robots.sim import dynamics

T = TypeVar("T")
PerJoint = Annotated[list[T], Field(min_length=JOINTS, max_length=JOINTS)]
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


class SimArm(mtt.Robot):
    """See conf/robot/sim.yaml for the settings."""

    _SAVED = (
        "_angles", "_speeds", "_pressures", "_rates", "_commands", "_joints", "_arms", "_path", "_normals", "_widest"
    )  # fmt: skip

    def __init__(
        self,
        context: mtt.Context,
        num_arms: Annotated[int, Field(ge=1, le=65_536)],
        start_deg: PerJoint[float],
        start_spread_deg: NonNegativeFloat,
        start_pressure: mtt.Share,
        joints: JointSettings,
        arm: ArmSettings,
        randomise: Randomisation,
    ) -> None:
        self.num_arms = num_arms
        self._rng = context.rng
        self._scene, self._geometry = context.scene, arm_geometry(context.scene)
        self._start, self._start_spread = np.radians(start_deg), math.radians(start_spread_deg)
        self._start_pressure = start_pressure
        self._randomise = randomise if context.purpose == "train" else Randomisation(0.0, 0.0)

        per_joint = asdict(joints) | {"stretch_angle": np.radians(joints.stretch_deg)}
        self._nominal_joints = np.array([per_joint[name] for name in dynamics.JOINT_PARAMETERS]).T
        self._nominal_arm = np.array([getattr(arm, name) for name in dynamics.ARM_PARAMETERS])
        self._joints = np.ascontiguousarray(np.tile(self._nominal_joints, (num_arms, 1, 1)))
        self._arms = np.tile(self._nominal_arm, (num_arms, 1))

        self._angles, self._speeds, self._widest = np.zeros((3, num_arms, JOINTS))
        self._pressures, self._rates = np.zeros((2, num_arms, MUSCLES))
        history = 1 + math.ceil((arm.delay_s + self._randomise.delay_s) / STEP_S)
        self._commands = np.zeros((num_arms, history, MUSCLES))
        self._path, self._normals = np.zeros((2, num_arms, dynamics.SUBSTEPS + 1, 3))
        self._state = ArmState(
            self._angles, self._speeds, self._pressures, self._commands[:, 0], self._path, self._normals
        )

    def reset(self, arms: Indices) -> ArmState:
        self._angles[arms] = self._start + self._start_spread * self._rng.standard_normal((len(arms), JOINTS))
        self._speeds[arms] = self._rates[arms] = 0.0
        self._pressures[arms] = self._commands[arms] = self._start_pressure
        if self._randomise.spread or self._randomise.delay_s:
            self._draw_parameters(arms)
        dynamics.stand_still(arms, self._angles, self._geometry, self._path, self._normals)
        return self._state

    def step(self, desired: Floats) -> ArmState:
        dynamics.step_arms(
            self._angles,
            self._speeds,
            self._pressures,
            self._rates,
            self._commands,
            np.ascontiguousarray(desired, dtype=np.float64).reshape(self.num_arms, MUSCLES),
            self._joints,
            self._arms,
            self._geometry,
            self._path,
            self._normals,
        )
        np.maximum(self._widest, np.abs(self._angles), out=self._widest)
        return self._state

    def links(self, angles: Floats) -> Floats:
        return link_points(angles, self._scene)

    def statistics(self) -> dict[str, Any]:
        return {"widest_joint_deg": np.degrees(self._widest.max(axis=0)).round(1)}

    def state_dict(self) -> mtt.State:
        return {name: getattr(self, name) for name in self._SAVED}

    def load_state_dict(self, state: mtt.State) -> None:
        for name in self._SAVED:
            getattr(self, name)[...] = state[name]

    def _draw_parameters(self, arms: Indices) -> None:
        count, spread = len(arms), self._randomise.spread
        joints = self._nominal_joints * self._rng.uniform(1 - spread, 1 + spread, (count, *self._nominal_joints.shape))
        whole = self._nominal_arm * self._rng.uniform(1 - spread, 1 + spread, (count, len(self._nominal_arm)))
        # The stretch angles stand for the arm's build, which keeps it inside its limits; they do not drift.
        joints[..., dynamics.STRETCH_ANGLE] = self._nominal_joints[:, dynamics.STRETCH_ANGLE]
        whole[:, dynamics.DELAY] = self._nominal_arm[dynamics.DELAY] + self._randomise.delay_s * self._rng.random(count)
        self._joints[arms], self._arms[arms] = joints, whole
