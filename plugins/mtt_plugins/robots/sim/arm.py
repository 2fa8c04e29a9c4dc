"""`robot=sim`: a batch of simulated muscle arms. It is a plausible muscle arm, and no twin of a real one."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.kinematics import arm_geometry, link_points
from mtt_plugins.robots.sim import columns, dynamics
from mtt_plugins.robots.sim.residual import ARM_TERMS, JOINT_TERMS, MUSCLE_TERMS
from mtt_plugins.robots.sim.settings import (
    ArmCount,
    ArmSettings,
    Imbalance,
    JointSettings,
    PerJoint,
    Randomisation,
    Residual,
)


class SimArm(mtt.Robot):
    """See conf/robot/sim.yaml for the settings, and sim_residual.yaml for the optional ones."""

    def __init__(
        self,
        context: mtt.Context,
        num_arms: ArmCount,
        start_deg: PerJoint[float],
        start_spread_deg: NonNegativeFloat,
        start_pressure: mtt.Share,
        joints: JointSettings,
        arm: ArmSettings,
        randomise: Randomisation,
        start_imbalance: PerJoint[Imbalance] | None = None,
        start_imbalance_spread: PerJoint[mtt.Share] | None = None,
        residual: Residual | None = None,
    ) -> None:
        self.num_arms = num_arms
        self._rng = context.rng
        self._scene, self._geometry = context.scene, arm_geometry(context.scene)
        self._start, self._start_spread = np.radians(start_deg), math.radians(start_spread_deg)
        self._start_pressure = start_pressure
        self._imbalance, self._imbalance_spread = start_imbalance or 0.0, start_imbalance_spread or 0.0
        self._unbalanced = bool(np.any(self._imbalance) or np.any(self._imbalance_spread))
        self._randomise = randomise if context.purpose == "train" else Randomisation(0.0, 0.0)

        per_joint = asdict(joints) | {"stretch_angle": np.radians(joints.stretch_deg)}
        self._nominal_joints = np.array([per_joint[name] for name in columns.JOINT_PARAMETERS]).T
        self._nominal_arm = np.array([getattr(arm, name) for name in columns.ARM_PARAMETERS])
        self._joints = np.ascontiguousarray(np.tile(self._nominal_joints, (num_arms, 1, 1)))
        self._arms = np.tile(self._nominal_arm, (num_arms, 1))

        self._angles, self._speeds, self._widest, self._hysteresis = np.zeros((4, num_arms, JOINTS))
        self._pressures, self._rates = np.zeros((2, num_arms, MUSCLES))
        history = 1 + math.ceil((arm.delay_s + self._randomise.delay_s) / STEP_S)
        self._commands = np.zeros((num_arms, history, MUSCLES))
        self._path, self._normals = np.zeros((2, num_arms, columns.SUBSTEPS + 1, 3))
        self._saved = ["_angles", "_speeds", "_pressures", "_rates", "_commands", "_joints", "_arms"]
        self._saved += ["_path", "_normals", "_widest"]
        self._terms, self._reported_speeds = None, self._speeds
        if residual is not None:
            self._terms = (
                _records("joints", residual.joints, JOINT_TERMS, JOINTS),
                _records("muscles", residual.muscles, MUSCLE_TERMS, MUSCLES),
                _records("arm", residual.arm, ARM_TERMS, 1),
            )
            self._reported_speeds, self._speed_lag = self._speeds.copy(), residual.arm.get("speed_lag", 0.0)
            self._saved += ["_hysteresis", "_reported_speeds"]
        self._state = ArmState(
            self._angles, self._reported_speeds, self._pressures, self._commands[:, 0], self._path, self._normals
        )

    def reset(self, arms: Indices) -> ArmState:
        self._angles[arms] = self._start + self._start_spread * self._rng.standard_normal((len(arms), JOINTS))
        self._speeds[arms] = self._rates[arms] = 0.0
        self._pressures[arms] = self._commands[arms] = self._start_pressure
        if self._randomise.spread or self._randomise.delay_s:
            self._draw_parameters(arms)
        if self._terms is not None:
            self._hysteresis[arms] = self._reported_speeds[arms] = 0.0
        if self._unbalanced:
            imbalance = self._rng.normal(self._imbalance, self._imbalance_spread, (len(arms), JOINTS))
            self._pressures[arms] = np.clip(self._start_pressure + np.kron(imbalance, [1.0, -1.0]), 0.0, 1.0)
            self._commands[arms] = self._pressures[arms, None]
        dynamics.stand_still(arms, self._angles, self._geometry, self._path, self._normals)
        return self._state

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        self._angles[:], self._speeds[:], self._pressures[:] = angles, speeds, pressures
        self._commands[:] = desired[:, None]
        self._rates[:] = self._hysteresis[:] = 0.0
        dynamics.stand_still(np.arange(self.num_arms), self._angles, self._geometry, self._path, self._normals)

    def shift(self, angles: Floats) -> None:
        """Add (N, 4) rad to the angles, and change nothing else."""
        self._angles += angles

    def step(self, desired: Floats) -> ArmState:
        before = None if self._terms is None else self._angles.copy()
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
            self._hysteresis,
            self._terms,
        )
        if before is not None:
            mean_speeds = (self._angles - before) / STEP_S
            self._reported_speeds[:] = self._speeds + self._speed_lag * (mean_speeds - self._speeds)
        np.maximum(self._widest, np.abs(self._angles), out=self._widest)
        return self._state

    def links(self, angles: Floats) -> Floats:
        return link_points(angles, self._scene)

    def statistics(self) -> dict[str, Any]:
        return {"widest_joint_deg": np.degrees(self._widest.max(axis=0)).round(1)}

    def state_dict(self) -> mtt.State:
        return {name: getattr(self, name) for name in self._saved}

    def load_state_dict(self, state: mtt.State) -> None:
        for name in self._saved:
            getattr(self, name)[...] = state[name]

    def _draw_parameters(self, arms: Indices) -> None:
        count, spread = len(arms), self._randomise.spread
        joints = self._nominal_joints * self._rng.uniform(1 - spread, 1 + spread, (count, *self._nominal_joints.shape))
        whole = self._nominal_arm * self._rng.uniform(1 - spread, 1 + spread, (count, len(self._nominal_arm)))
        # The stretch angles stand for the arm's build, which keeps it inside its limits; they do not drift.
        joints[..., columns.STRETCH_ANGLE] = self._nominal_joints[:, columns.STRETCH_ANGLE]
        whole[:, columns.DELAY] = self._nominal_arm[columns.DELAY] + self._randomise.delay_s * self._rng.random(count)
        self._joints[arms], self._arms[arms] = joints, whole


def _records(group: str, values: dict[str, Any], names: tuple[str, ...], count: int) -> np.ndarray:
    """Return the terms as records. One that is left out is zero, so a config outlives the addition of terms."""
    records = np.zeros(count, [(name, float) for name in names])
    for name, value in values.items():
        if name not in names:
            raise mtt.ConfigError(f"robot.residual.{group}.{name} is not a setting. Choose from: {', '.join(names)}.")
        records[name] = value
    return records
