"""`robot=twin`: a batch of arms that move like the one whose logs they were fitted to."""

import math
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

import mtt
from mtt import JOINTS, MUSCLES, STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.kinematics import arm_geometry, link_points
from mtt_plugins.robots.sim.settings import ArmCount, ArmSettings, Imbalance, PerJoint
from mtt_plugins.robots.twin import familiarity, physics, stepping
from mtt_plugins.robots.twin.corrections import SHIPPED, Corrections, load_corrections
from mtt_plugins.robots.twin.reach import Reach
from mtt_plugins.robots.twin.settings import Muscles, Noise, TwinJoints, TwinRandomisation, records

# The arm's build keeps it inside its limits and does not drift; the delay has a setting of its own.
NOT_SCALED = ("stretch", "stretch_centre", "hose_share", "delay_s")


class TwinArm(mtt.Robot):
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
        self.num_arms, self._rng, self._scene = num_arms, context.rng, context.scene
        self._geometry, self._training = arm_geometry(context.scene), context.purpose == "train"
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
        usual = records(joints, muscles, arm)
        self.parameters = (
            np.tile(usual[0], (num_arms, 1)),
            np.tile(usual[1], (num_arms, 1)),
            np.tile(usual[2], num_arms),
        )
        self._variations = _variations(usual, self.parameters, randomise)

        self._joints = np.zeros((num_arms, JOINTS), physics.JOINT_STATE)
        self._muscles = np.zeros((num_arms, MUSCLES), physics.MUSCLE_STATE)
        self._history = np.zeros((num_arms, 2 + math.ceil((arm.delay_s + randomise.delay_s) / STEP_S), MUSCLES))
        self._drifts, self._sizes = np.zeros((2, num_arms, stepping.DRIFTS))
        self._draws = np.full((num_arms, stepping.DRIFTS), 0.5, np.float32)
        self._members, self._widest = np.zeros(num_arms, np.int64), np.zeros(JOINTS)
        self._stirs, self._doubts = np.zeros((2, num_arms))
        (angles, speeds), pressures = np.zeros((2, num_arms, JOINTS)), np.zeros((num_arms, MUSCLES))
        path, normals = np.zeros((2, num_arms, stepping.SAMPLES, 3))
        self._state = ArmState(angles, speeds, pressures, self._history[:, 0], path, normals)
        self._outputs = (self._joints, self._muscles, self._geometry, angles, speeds, pressures, path, normals)
        self._noisy = bool(self._usual_sizes.any())
        self.use(None if corrections is None else load_corrections(corrections))
        if corrections not in (None, *SHIPPED) and context.config["robot"].get("corrections") == corrections:
            context.config["robot"]["corrections"] = str(mtt.absolute_path(corrections))  # so that a saved run opens

    def use(self, corrections: Corrections | None) -> None:
        """Take these corrections in place of the config's."""
        self._corrections, self.members = corrections, 1 if corrections is None else corrections.members
        self._reach = None if corrections is None or self._training else Reach(corrections)
        self._members[:] = 0

    def reset(self, arms: Indices) -> ArmState:
        count, state, rng = len(arms), self._state, self._rng
        arms, draws = np.asarray(arms, np.int64), rng.standard_normal((count, stepping.START_DRAWS))
        moving, noise = (state.angles, state.speeds, state.pressures), (self._drifts, self._sizes, self._stirs)
        stepping.begin(arms, draws, self._starts, self._usual_sizes, *moving, self._history, *noise)
        self._members[arms] = rng.random(count) * self.members
        for usual, spreads, values in self._variations:
            stepping.scatter(arms, usual, spreads, rng.random((count, len(usual))), values)
        stepping.stand(arms, *self._outputs)
        return state

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        state = self._state
        state.angles[:], state.speeds[:], state.pressures[:] = angles, speeds, pressures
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
        desired = np.ascontiguousarray(desired, dtype=np.float64).reshape(self.num_arms, MUSCLES)
        if self._noisy:
            self._rng.random(dtype=np.float32, out=self._draws)
        noise = self._drifts, self._sizes, self._stirs
        stepping.command(desired, self._history, self.parameters[2], self._draws, *noise, muscles)
        if learned is not None:
            stepping.consult(joints, muscles, self._members, learned.weights, learned.scales, learned.bounds)
        stepping.add_noise(*noise, learned is not None, joints, muscles)
        physics.advance(joints, muscles, *self.parameters, self._geometry)
        stepping.report(*self._outputs, self._widest)
        if self._reach is not None:
            self._reach.note(self._state, self.doubt())
        return self._state

    def doubt(self) -> Floats:
        if self._corrections is not None:
            state = self._state
            familiarity.doubt(state.angles, state.speeds, state.pressures, self._corrections.mixture, self._doubts)
        return self._doubts

    def links(self, angles: Floats) -> Floats:
        return link_points(angles, self._scene)

    def statistics(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"widest_joint_deg": np.degrees(self._widest).round(1)}
        return figures if self._reach is None else figures | {"beyond_data": self._reach.figures()}

    def state_dict(self) -> mtt.State:
        state = self._state
        arrays = {
            name: getattr(state, name) for name in ("angles", "speeds", "pressures", "racket_path", "racket_normals")
        }
        arrays |= {"joints": self._joints.view(float), "muscles": self._muscles.view(float), "history": self._history}
        arrays |= {
            "drifts": self._drifts,
            "sizes": self._sizes,
            "stirs": self._stirs,
            "members": self._members,
            "widest": self._widest,
        }
        return arrays | {f"parameters_{index}": values.view(float) for index, values in enumerate(self.parameters)}

    def load_state_dict(self, state: mtt.State) -> None:
        for name, values in self.state_dict().items():
            values[...] = state[name]
        self._members %= self.members  # the file of corrections may have changed since


def _variations(
    usual: tuple[np.ndarray, ...], parameters: tuple[np.ndarray, ...], randomise: TwinRandomisation
) -> list[tuple[Floats, Floats, Floats]]:
    """Return the least values, their ranges and the rows, as plain numbers, of each table that varies."""
    variations = []
    for values, table in zip(usual, parameters, strict=True):
        least, span = values.copy(), np.zeros_like(values)
        for name in values.dtype.names or ():
            if name not in NOT_SCALED:
                least[name], span[name] = values[name] * (1 - randomise.spread), 2 * randomise.spread * values[name]
            elif name == "delay_s":
                span[name] = randomise.delay_s
        if span.view(float).any():
            variations.append((least.view(float), span.view(float), table.view(float).reshape(len(table), -1)))
    return variations
