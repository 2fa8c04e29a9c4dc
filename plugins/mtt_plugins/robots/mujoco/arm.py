"""`robot=mujoco`: a second simulated arm, which stands in for a real one that the learner does not know."""

import math
from typing import Annotated

import mujoco
import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeInt

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.kinematics import link_points
from mtt_plugins.robots.mujoco.design import TIMESTEP_S, draw_individual
from mtt_plugins.robots.mujoco.muscles import LOWEST_BAR, PRESSURE, RANGE_BAR, pull
from mtt_plugins.robots.sim.settings import PerJoint

SUBSTEPS = round(STEP_S / TIMESTEP_S)
ENCODER_STEP = math.radians(0.075)  # as in the strokes that the paper plots
PRESSURE_NOISE = 0.002  # standard deviation, as a share of the range
START_PRESSURE = 0.5
START_SPREAD = math.radians(1.0)


class MujocoArm(mtt.Robot):
    """MuJoCo moves the links; muscles pull on its tendons. What it reports has passed through sensors."""

    _SAVED = ("_angles", "_speeds", "_friction", "_muscles", "_commands")

    def __init__(
        self,
        context: mtt.Context,
        num_arms: Annotated[int, Field(ge=1, le=4096)],
        variant: NonNegativeInt,
        start_deg: PerJoint[float] | None = None,
    ) -> None:
        self.num_arms = num_arms
        self._rng, self._scene = context.rng, context.scene
        self._build = draw_individual(variant, context.scene)
        self._start = self._build.start if start_deg is None else np.radians(start_deg)
        self._model = mujoco.MjModel.from_xml_string(self._build.xml)
        # All arms take turns in one MjData. Without warm starts, it carries nothing over but angles and speeds.
        self._data = mujoco.MjData(self._model)
        self._angles, self._speeds, self._friction = np.zeros((3, num_arms, JOINTS))
        self._muscles = np.zeros((num_arms, 3, MUSCLES))
        self._commands = np.zeros((num_arms, 1 + math.ceil(self._build.delay_substeps / SUBSTEPS), MUSCLES))
        self._sensed = ArmState(
            np.zeros((num_arms, JOINTS)),
            np.zeros((num_arms, JOINTS)),
            np.zeros((num_arms, MUSCLES)),
            np.zeros((num_arms, MUSCLES)),
            np.zeros((num_arms, SUBSTEPS + 1, 3)),
            np.zeros((num_arms, SUBSTEPS + 1, 3)),
        )
        self.reset(np.arange(num_arms))
        self._advance(0)  # compiles now, not within a real-time step
        self.reset(np.arange(num_arms))

    def reset(self, arms: Indices) -> ArmState:
        angles = self._start + START_SPREAD * self._rng.standard_normal((len(arms), JOINTS))
        self._put(arms, angles, 0.0, START_PRESSURE, START_PRESSURE)
        return self._sensed

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        self._put(np.arange(self.num_arms), angles, speeds, pressures, desired[:, None])

    def links(self, angles: Floats) -> Floats:
        return link_points(angles, self._scene)

    def _put(self, arms: Indices, angles: Floats, speeds: ArrayLike, pressures: ArrayLike, desired: ArrayLike) -> None:
        self._angles[arms], self._speeds[arms], self._muscles[arms] = angles, speeds, 0.0
        self._muscles[arms, PRESSURE] = np.maximum(LOWEST_BAR + RANGE_BAR * np.asarray(pressures), 0.0)
        self._commands[arms] = desired
        self._friction[arms] = self._build.joints["friction"]
        for arm in arms:
            self._data.qpos[:] = self._angles[arm]
            mujoco.mj_kinematics(self._model, self._data)
            self._sensed.racket_path[arm] = self._data.site_xpos[0]
            self._sensed.racket_normals[arm] = self._data.site_xmat[0, 1::3]
        self._sense(arms)
        self._sensed.speeds[arms] = speeds

    def step(self, desired: Floats) -> ArmState:
        self._commands[:, 1:] = self._commands[:, :-1]
        self._commands[:, 0] = np.minimum(np.maximum(desired, 0.0), 1.0)
        for arm in range(self.num_arms):
            self._advance(arm)
        self._sense(slice(None))
        return self._sensed

    def state_dict(self) -> mtt.State:
        sensed = {name: getattr(self._sensed, name) for name in ArmState.__slots__ if name != "spoiled"}
        return {"sensed": sensed, **{name: getattr(self, name) for name in self._SAVED}}

    def load_state_dict(self, state: mtt.State) -> None:
        for name in self._SAVED:
            getattr(self, name)[...] = state[name]
        for name, values in state["sensed"].items():
            getattr(self._sensed, name)[...] = values

    def _advance(self, arm: int) -> None:
        model, data, build = self._model, self._data, self._build
        path, normals = self._sensed.racket_path[arm], self._sensed.racket_normals[arm]
        centre, normal = data.site_xpos[0], data.site_xmat[0, 1::3]
        motion = (data.ten_length, data.ten_velocity, data.qvel)
        effects = (data.ctrl, model.dof_frictionloss)
        data.qpos[:], data.qvel[:] = self._angles[arm], self._speeds[arm]
        # The constraints are set up before the muscles pull, so they get the friction of a substep ago.
        model.dof_frictionloss[:] = self._friction[arm]
        for substep in range(SUBSTEPS):
            mujoco.mj_step1(model, data)
            path[substep], normals[substep] = centre, normal
            command = self._commands[arm, math.ceil(max(build.delay_substeps - substep, 0) / SUBSTEPS)]
            pull(self._muscles[arm], command, *motion, build.muscles, build.joints, TIMESTEP_S, *effects)
            mujoco.mj_step2(model, data)
        mujoco.mj_kinematics(model, data)
        path[SUBSTEPS], normals[SUBSTEPS] = centre, normal
        self._angles[arm], self._speeds[arm], self._friction[arm] = data.qpos, data.qvel, model.dof_frictionloss

    def _sense(self, arms: Indices | slice) -> None:
        """Read the encoders, whose differences give the speeds, and the pressure sensors."""
        sensed = self._sensed
        sensed.desired[arms] = self._commands[arms, 0]
        angles = np.rint(self._angles[arms] / ENCODER_STEP) * ENCODER_STEP
        sensed.speeds[arms] = (angles - sensed.angles[arms]) / STEP_S
        sensed.angles[arms] = angles
        pressures = (self._muscles[arms, PRESSURE] - LOWEST_BAR) / RANGE_BAR
        sensed.pressures[arms] = pressures + PRESSURE_NOISE * self._rng.standard_normal(pressures.shape)
