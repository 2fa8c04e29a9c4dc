"""`robot=sim`: a batch of simulated muscle arms. It is a plausible muscle arm, and no twin of a real one."""

import math
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.records import filled, record_type
from mtt_plugins.robots.sim import dynamics
from mtt_plugins.robots.sim.base import MuscleArms
from mtt_plugins.robots.sim.residual import ARM_TERMS, JOINT_TERMS, MUSCLE_TERMS
from mtt_plugins.robots.sim.sampling import SampledParameters
from mtt_plugins.robots.sim.settings import (
    SUBSTEPS,
    ArmCount,
    ArmSettings,
    Imbalance,
    JointSettings,
    PerJoint,
    Randomisation,
    Residual,
)


class SimArm(MuscleArms):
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
        super().__init__(context, num_arms, SUBSTEPS + 1)
        self._start, self._start_spread = np.radians(start_deg), math.radians(start_spread_deg)
        self._start_pressure = start_pressure
        self._imbalance, self._imbalance_spread = start_imbalance or 0.0, start_imbalance_spread or 0.0
        self._unbalanced = bool(np.any(self._imbalance) or np.any(self._imbalance_spread))
        randomise = randomise if self._training else Randomisation(0.0, 0.0)
        nominal = {
            "joint": filled(dynamics.JOINT, JOINTS, vars(joints) | {"stretch": np.radians(joints.stretch_deg)}),
            "body": filled(dynamics.BODY, 1, vars(arm)),
        }
        self.parameters = SampledParameters(nominal, num_arms, randomise)

        self._hysteresis, self._rates = np.zeros((num_arms, JOINTS)), np.zeros((num_arms, MUSCLES))
        self._history = np.zeros((num_arms, 1 + math.ceil((arm.delay_s + randomise.delay_s) / STEP_S), MUSCLES))
        self._terms, self._speeds = None, self._state.speeds  # the true speeds, which corrections may report late
        if residual is not None:
            self._terms = (
                _records("joints", residual.joints, JOINT_TERMS, JOINTS),
                _records("muscles", residual.muscles, MUSCLE_TERMS, MUSCLES),
                _records("arm", residual.arm, ARM_TERMS, 1),
            )
            self._speeds, self._speed_lag = self._speeds.copy(), residual.arm.get("speed_lag", 0.0)

    def reset(self, arms: Indices) -> ArmState:
        state = self._state
        state.angles[arms] = self._start + self._start_spread * self._rng.standard_normal((len(arms), JOINTS))
        state.speeds[arms] = self._rates[arms] = 0.0
        state.pressures[arms] = state.desired[arms] = self._history[arms] = self._start_pressure
        self.parameters.sample(arms, self._rng)
        if self._terms is not None:
            self._hysteresis[arms] = self._speeds[arms] = 0.0
        if self._unbalanced:
            imbalance = self._rng.normal(self._imbalance, self._imbalance_spread, (len(arms), JOINTS))
            pressures = np.clip(self._start_pressure + np.kron(imbalance, [1.0, -1.0]), 0.0, 1.0)
            state.pressures[arms], state.desired[arms], self._history[arms] = pressures, pressures, pressures[:, None]
        dynamics.stand_still(arms, state.angles, self._geometry, state.racket_path, state.racket_normals)
        return state

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        state, arms = self._state, np.arange(self.num_arms)
        state.angles[:], self._speeds[:], state.pressures[:], state.desired[:] = angles, speeds, pressures, desired
        self._history[:] = desired[:, None]
        self._rates[:] = self._hysteresis[:] = 0.0
        dynamics.stand_still(arms, state.angles, self._geometry, state.racket_path, state.racket_normals)

    def shift(self, angles: Floats) -> None:
        """Add (N, 4) rad to the angles, and change nothing else."""
        self._state.angles += angles

    def step(self, desired: Floats) -> ArmState:
        state, tables = self._state, self.parameters.tables
        before = None if self._terms is None else state.angles.copy()
        state.desired[:] = np.asarray(desired).reshape(self.num_arms, MUSCLES)
        dynamics.step_arms(
            state.angles,
            self._speeds,
            state.pressures,
            self._rates,
            self._history,
            state.desired,
            tables["joint"],
            tables["body"],
            self._geometry,
            state.racket_path,
            state.racket_normals,
            self._hysteresis,
            self._terms,
            self._widest,
        )
        if before is not None:
            mean_speeds = (state.angles - before) / STEP_S
            state.speeds[:] = self._speeds + self._speed_lag * (mean_speeds - self._speeds)
        return state

    def _hidden_state(self) -> mtt.State:
        return {
            "true_speeds": self._speeds,
            "rates": self._rates,
            "history": self._history,
            "hysteresis": self._hysteresis,
        }


def _records(group: str, values: dict[str, Any], names: tuple[str, ...], count: int) -> np.ndarray:
    """Return the terms as records. One that is left out is zero, so a config outlives the addition of terms."""
    records = np.zeros(count, record_type(*names))
    for name, value in values.items():
        if name not in names:
            raise mtt.ConfigError(f"robot.residual.{group}.{name} is not a setting. Choose from: {', '.join(names)}.")
        records[name] = value
    return records
