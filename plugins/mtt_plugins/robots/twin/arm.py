"""`robot=twin`: a batch of arms that move like the one whose logs they were fitted to."""

import math
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.records import fields
from mtt_plugins.robots.sim.base import MuscleArms
from mtt_plugins.robots.sim.sampling import SampledParameters
from mtt_plugins.robots.sim.settings import ArmCount, ArmSettings, Imbalance, PerJoint
from mtt_plugins.robots.twin import physics, stepping, uncertainty
from mtt_plugins.robots.twin.corrections import MEMBER_CODES, SHIPPED, Corrections, load_corrections
from mtt_plugins.robots.twin.reach import Reach
from mtt_plugins.robots.twin.scatter import Scatter
from mtt_plugins.robots.twin.settings import Muscles, Noise, TwinJoints, TwinRandomisation, records


class TwinArm(MuscleArms):
    """See conf/robot/_twin.yaml for the settings. Each stroke draws a member of the ensemble."""

    def __init__(
        self,
        context: mtt.Context,
        num_arms: ArmCount,
        default_gain: PositiveFloat,  # for `action.gain` to read
        start_deg: PerJoint[float],
        start_spread_deg: NonNegativeFloat | PerJoint[NonNegativeFloat],
        start_pressure: mtt.Share,
        start_imbalance: PerJoint[Imbalance],
        start_imbalance_spread: PerJoint[mtt.Share],
        joints: TwinJoints,
        arm: ArmSettings,
        muscles: Muscles,
        corrections: str | None,
        noise: Noise,
        randomise: TwinRandomisation,
    ) -> None:
        super().__init__(context, num_arms, stepping.SAMPLES)
        randomise = randomise if self._training else TwinRandomisation(0.0, 0.0, 0.0)
        posture = np.radians(start_deg), np.radians(start_spread_deg)
        self._starts = np.array(np.broadcast_arrays(*posture, start_pressure, start_imbalance, start_imbalance_spread))
        self._usual_sizes = np.concatenate(
            [
                noise.amount * np.array(noise.command),
                [randomise.disturbance] * MUSCLES,
                noise.amount * np.array(noise.torque),
            ]
        )
        self.parameters = SampledParameters(records(joints, muscles, arm), num_arms, randomise, randomise.looseness)
        self.calibration = muscles.calibration()
        self._scatter = Scatter(randomise.scatter_deg, num_arms, self._rng)

        self._joints = np.zeros((num_arms, JOINTS), physics.JOINT_STATE)
        self._muscles = np.zeros((num_arms, MUSCLES), physics.MUSCLE_STATE)
        self._history = np.zeros((num_arms, 2 + math.ceil((arm.delay_s + randomise.delay_s) / STEP_S), MUSCLES))
        self._drifts, self._sizes = np.zeros((2, num_arms, stepping.DRIFTS))
        self._draws = np.full((num_arms, stepping.DRIFTS), 0.5, np.float32)
        self._members = np.zeros(num_arms, np.int64)
        self._noise_scales, self._uncertainties = np.zeros((2, num_arms))
        state = self._state
        shown = state.angles, state.speeds, state.pressures, state.racket_path, state.racket_normals
        self._outputs = (self._joints, self._muscles, self._geometry, *shown)
        self._noisy = bool(self._usual_sizes.any())
        self.use(None if corrections is None else load_corrections(corrections, context))
        if corrections not in (None, *SHIPPED) and context.config["robot"].get("corrections") == corrections:
            context.config["robot"]["corrections"] = str(mtt.absolute_path(corrections))  # so that a saved run opens

    def use(self, corrections: Corrections | None) -> None:
        """Take these corrections in place of the config's."""
        self._corrections, self.members = corrections, 1 if corrections is None else corrections.members
        self._members[:] = 0
        self.connect()

    def connect(self) -> None:
        super().connect()
        known = self._corrections
        self._reach = None if known is None or self._training else Reach(known.extent, known.racket_speed)

    def reset(self, arms: Indices) -> ArmState:
        count, state, rng = len(arms), self._state, self._rng
        arms, draws = np.asarray(arms, np.int64), rng.standard_normal((count, stepping.START_DRAWS))
        moving = state.angles, state.speeds, state.pressures, state.desired
        noise = self._drifts, self._sizes, self._noise_scales
        stepping.begin(arms, draws, self._starts, self._usual_sizes, *moving, self._history, *noise)
        self._members[arms] = rng.random(count) * self.members
        self.parameters.sample(arms, rng)
        self._scatter.reset(arms)
        stepping.stand(arms, *self._outputs)
        return state

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        state = self._state
        state.angles[:], state.speeds[:], state.pressures[:], state.desired[:] = angles, speeds, pressures, desired
        self._history[:] = desired[:, None]
        stepping.stand(np.arange(self.num_arms), *self._outputs)

    def hold_member(self, member: int | Indices) -> None:
        """Until they are reset, let all arms move as this member of the ensemble (or one each), without noise."""
        self._members[:], self._sizes[:] = member, 0.0

    def shift(self, angles: Floats) -> None:
        """Add (N, 4) rad to the angles, and change nothing else."""
        self._joints["angle"] += angles

    def step(self, desired: Floats) -> ArmState:
        joints, muscles, learned = self._joints, self._muscles, self._corrections
        tables = self.parameters.tables
        self._state.desired[:] = np.asarray(desired).reshape(self.num_arms, MUSCLES)
        if self._noisy:
            self._rng.random(dtype=np.float32, out=self._draws)
        noise = self._drifts, self._sizes, self._noise_scales
        commands = self._state.desired, self._history, tables["body"], self.calibration
        stepping.command(*commands, self._draws, *noise, muscles)
        if learned is not None:
            stepping.consult(joints, muscles, self._members, learned.weights, learned.scales, learned.bounds)
        stepping.add_noise(*noise, learned is not None, joints, muscles)
        physics.advance(joints, muscles, tables["joint"], tables["muscle"], tables["body"], self._geometry)
        self._scatter.step()
        stepping.report(*self._outputs, self._widest, self._scatter.paths)
        if self._reach is not None:
            self._reach.note(self._state, self.doubt())
        return self._state

    def doubt(self) -> Floats:
        if self._corrections is not None:
            state, mixture = self._state, self._corrections.mixture
            uncertainty.estimate(state.angles, state.speeds, state.pressures, mixture, self._uncertainties)
        return self._uncertainties

    def drawn_parameters(self) -> Floats:
        return np.hstack([super().drawn_parameters(), MEMBER_CODES[self._members % len(MEMBER_CODES)]])

    def statistics(self) -> dict[str, Any]:
        return super().statistics() | ({} if self._reach is None else {"beyond_data": self._reach.figures()})

    def load_state_dict(self, state: mtt.State) -> None:
        super().load_state_dict(state)
        self._members %= self.members  # the file of corrections may have changed since

    def _hidden_state(self) -> mtt.State:
        return {
            "joints": fields(self._joints),
            "muscles": fields(self._muscles),
            "drifts": {name: self._drifts[:, place] for name, place in stepping.NOISES.items()},
            "sizes": {name: self._sizes[:, place] for name, place in stepping.NOISES.items()},
            "history": self._history,
            "noise_scales": self._noise_scales,
            "members": self._members,
            **self._scatter.views(),
        }
