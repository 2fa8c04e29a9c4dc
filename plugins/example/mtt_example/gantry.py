"""`robot=gantry`: a racket on three belt-driven slides and a tilting wrist, each turned by a pair of muscles."""

import numpy as np
from pydantic import PositiveFloat, PositiveInt

import mtt


class Gantry(mtt.Robot):
    """A joint's angle follows the difference of its two pressures, with a first-order lag."""

    def __init__(
        self,
        num_arms: PositiveInt,
        centre_m: tuple[float, float, float],
        pulley_radius_m: PositiveFloat,
        lag_s: PositiveFloat,
    ) -> None:
        self.num_arms = num_arms
        self._centre, self._pulley_radius = np.array(centre_m), pulley_radius_m
        self._follow = 1 - np.exp(-mtt.STEP_S / lag_s)
        self._desired = np.full((num_arms, mtt.MUSCLES), 0.5)
        self._pressures = self._desired.copy()
        self._before = self._desired.copy()  # the pressures at the start of the step

    def reset(self, arms: mtt.Indices) -> mtt.ArmState:
        self._desired[arms] = self._pressures[arms] = self._before[arms] = 0.5
        return self._state()

    def step(self, desired: mtt.Floats) -> mtt.ArmState:
        self._desired = np.clip(desired, 0.0, 1.0)
        self._before = self._pressures
        self._pressures = self._before + self._follow * (self._desired - self._before)
        return self._state()

    def state_dict(self) -> mtt.State:
        return {"desired": self._desired, "pressures": self._pressures, "before": self._before}

    def load_state_dict(self, state: mtt.State) -> None:
        self._desired, self._pressures, self._before = state["desired"], state["pressures"], state["before"]

    def _state(self) -> mtt.ArmState:
        pressures = np.stack([self._before, self._pressures], axis=1)
        angles = pressures[..., 0::2] - pressures[..., 1::2]  # (N, 2, 4) rad, at the step's start and end
        tilt = angles[..., 3]
        return mtt.ArmState(
            angles=angles[:, 1],
            speeds=(angles[:, 1] - angles[:, 0]) / mtt.STEP_S,
            pressures=self._pressures,
            desired=self._desired,
            racket_path=self._centre + self._pulley_radius * angles[..., :3],
            racket_normals=np.stack([np.zeros_like(tilt), np.cos(tilt), np.sin(tilt)], axis=-1),
        )
