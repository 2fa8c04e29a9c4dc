"""`robot=sim_residual`: the simulated arm plus corrections that were learned from another arm's logs."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, with_config

import mtt
from mtt import JOINTS, MUSCLES, ArmState, Floats, Indices
from mtt_plugins.robots.sim import residual_dynamics as dynamics
from mtt_plugins.robots.sim.arm import PerJoint, SimArm

LARGEST_TERM = 20.0
Term = Annotated[float, Field(ge=-LARGEST_TERM, le=LARGEST_TERM)]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Residual:
    joints: dict[str, PerJoint[Term]]
    muscles: dict[str, Annotated[list[Term], Field(min_length=MUSCLES, max_length=MUSCLES)]]
    arm: dict[str, Term]


class ResidualArm(SimArm):
    """See conf/robot/sim_residual.yaml for the settings."""

    _SAVED = (*SimArm._SAVED, "_hysteresis", "_reported_speeds")  # type: ignore[assignment]

    def __init__(
        self,
        context: mtt.Context,
        start_imbalance: PerJoint[Annotated[float, Field(ge=-0.5, le=0.5)]],
        start_imbalance_spread: PerJoint[mtt.Share],
        residual: Residual,
        **settings: Any,
    ) -> None:
        mtt.configure(super().__init__, settings, "robot", context=context)
        self._imbalance, self._imbalance_spread = np.array(start_imbalance), np.array(start_imbalance_spread)
        self._terms = (
            _records("joints", residual.joints, dynamics.JOINT_TERMS, JOINTS),
            _records("muscles", residual.muscles, dynamics.MUSCLE_TERMS, MUSCLES),
            _records("arm", residual.arm, dynamics.ARM_TERMS, 1),
        )
        self._hysteresis, self._reported_speeds = np.zeros((2, self.num_arms, JOINTS))
        self._state.speeds = self._reported_speeds

    def reset(self, arms: Indices) -> ArmState:
        self._hysteresis[arms] = self._reported_speeds[arms] = 0.0
        state = super().reset(arms)
        if self._imbalance.any() or self._imbalance_spread.any():
            imbalance = self._rng.normal(self._imbalance, self._imbalance_spread, (len(arms), JOINTS))
            self._pressures[arms] = np.clip(self._start_pressure + np.kron(imbalance, [1.0, -1.0]), 0.0, 1.0)
            self._commands[arms] = self._pressures[arms, None]
        return state

    def step(self, desired: Floats) -> ArmState:
        dynamics.step_arms(
            (self._angles, self._speeds, self._pressures, self._rates, self._commands, self._hysteresis),
            np.ascontiguousarray(desired, dtype=np.float64).reshape(self.num_arms, MUSCLES),
            (self._joints, self._arms, self._geometry),
            self._terms,
            (self._path, self._normals, self._reported_speeds),
        )
        np.maximum(self._widest, np.abs(self._angles), out=self._widest)
        return self._state

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        """Put all arms into a logged state, as if `desired` had long been in force."""
        self._angles[:], self._speeds[:], self._pressures[:] = angles, speeds, pressures
        self._commands[:] = desired[:, None]
        self._rates[:] = self._hysteresis[:] = 0.0

    def shift(self, angles: Floats) -> None:
        """Add (N, 4) rad to the angles, and change nothing else."""
        self._angles += angles


def _records(group: str, values: dict[str, Any], names: tuple[str, ...], count: int) -> np.ndarray:
    """Return the terms as records. One that is left out is zero, so a config outlives the addition of terms."""
    records = np.zeros(count, [(name, float) for name in names])
    for name, value in values.items():
        if name not in names:
            raise mtt.ConfigError(f"robot.residual.{group}.{name} is not a setting. Choose from: {', '.join(names)}.")
        records[name] = value
    return records
