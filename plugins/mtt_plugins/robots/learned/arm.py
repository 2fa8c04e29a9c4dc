"""`robot=learned`: a batch of arms of any shape that move like the one whose logs they were fitted to."""

import copy
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import torch
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, with_config

import mtt
from mtt import STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.records import restore
from mtt_plugins.robots.learned.dynamics import STAGES, Dynamics, advance_lags
from mtt_plugins.robots.learned.ensemble import KEY, Ensemble
from mtt_plugins.robots.sim.settings import ArmCount, Randomisation
from mtt_plugins.robots.twin import uncertainty
from mtt_plugins.robots.twin.corrections import MEMBER_CODES, kept
from mtt_plugins.robots.twin.reach import Reach

if TYPE_CHECKING:
    from mtt_plugins.robots.mjcf.geometry import Geometry

SAMPLES = 3  # of the racket's path in a step
DRIFT_S = (0.02, 0.3, 0.1)  # time constants of the commands' flutter, their disturbance, and the accelerations' noise
WITHOUT_RACKET = ("identify", "validate")  # the modes that need no geometry


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class Noise:
    amount: Annotated[float, Field(ge=0.0, le=10.0)]
    command: list[mtt.Share]
    acceleration: list[NonNegativeFloat]


@with_config(ConfigDict(extra="forbid"))
@dataclass(frozen=True)
class LearnedRandomisation(Randomisation):
    disturbance: Annotated[float, Field(ge=0.0, le=0.5)]


class LearnedArm(mtt.Robot):
    """See conf/robot/_learned.yaml for the settings. Each stroke draws a member of the ensemble."""

    def __init__(
        self,
        context: mtt.Context,
        networks: mtt.UserPath | None,
        path: mtt.UserPath | None,
        site: str,
        num_arms: ArmCount,
        default_gain: PositiveFloat,  # for `action.gain` to read
        start_deg: list[float],
        start_spread_deg: NonNegativeFloat | list[NonNegativeFloat],
        start_pressures: list[mtt.Share],
        noise: Noise,
        randomise: LearnedRandomisation,
    ) -> None:
        ensemble = None if networks is None else kept(context, {KEY: str(networks)}, networks, Ensemble.load)
        own = None if ensemble is None else ensemble.dynamics()
        joints, muscles = (len(start_deg), len(start_pressures)) if own is None else (own.joints, own.muscles)
        _check_sizes(joints, "joint", start_deg=start_deg, start_spread_deg=start_spread_deg)
        _check_sizes(joints, "joint", **{"noise.acceleration": noise.acceleration})
        _check_sizes(muscles, "muscle", start_pressures=start_pressures, **{"noise.command": noise.command})
        self.num_arms, self.num_joints, self.num_muscles = num_arms, joints, muscles
        self.geometry = _geometry(context, path, site, joints)
        self.slides = [] if self.geometry is None else np.flatnonzero(self.geometry.slides).tolist()
        self._rng, self._training = context.rng, context.purpose == "train"
        self._randomise = randomise = randomise if self._training else LearnedRandomisation(0.0, 0.0, 0.0)
        self._start, self._start_spread = np.radians(start_deg), np.radians(start_spread_deg)
        self._start_pressures = np.array(start_pressures)
        flutter, acceleration = (noise.amount * np.array(sizes) for sizes in (noise.command, noise.acceleration))
        self._usual_sizes = np.concatenate([flutter, [randomise.disturbance] * muscles, acceleration])
        self._drift_kept = np.exp(-STEP_S / np.repeat(DRIFT_S, [muscles, muscles, joints]))

        angles, speeds = np.zeros((2, num_arms, joints))
        pressures, desired = np.zeros((2, num_arms, muscles))
        racket_path, normals = np.zeros((2, num_arms, SAMPLES, 3))
        self._shown = ArmState(angles, speeds, pressures, desired, racket_path, normals)
        self._history = np.zeros((num_arms, 2 + math.ceil(randomise.delay_s / STEP_S), muscles))  # the newest first
        self._stages = np.zeros((num_arms, STAGES, muscles))
        self._drifts, self._sizes = np.zeros((2, num_arms, len(self._usual_sizes)))  # the drifts have unit variance
        self._strengths = np.ones((num_arms, muscles))
        self._delays, self._uncertainties = np.zeros((2, num_arms))  # the delays are in control steps
        self._members = np.zeros(num_arms, np.int64)
        self.use(ensemble)

    def use(self, ensemble: Ensemble | None) -> None:
        """Take these networks in place of the config's. Without any, the arm stands still."""
        self._ensemble = ensemble
        dynamics = Dynamics(1, self.num_joints, self.num_muscles, False) if ensemble is None else ensemble.dynamics()
        self._dynamics, self.members = dynamics.requires_grad_(False), dynamics.members
        self._members[:] = 0
        self.connect()

    def connect(self) -> None:
        known = self._ensemble
        self._reach = None if known is None or self._training else Reach(known.extent, known.racket_speed)

    def reset(self, arms: Indices) -> ArmState:
        count, rng, randomise = len(arms), self._rng, self._randomise
        self._members[arms] = rng.random(count) * self.members
        self._strengths[arms] = 1.0 + randomise.spread * rng.uniform(-1.0, 1.0, (count, self.num_muscles))
        self._delays[arms] = rng.random(count) * randomise.delay_s / STEP_S
        self._drifts[arms], self._sizes[arms] = rng.standard_normal((count, len(self._usual_sizes))), self._usual_sizes
        angles = self._start + self._start_spread * rng.standard_normal((count, self.num_joints))
        self._put(arms, angles, 0.0, self._start_pressures, self._start_pressures)
        return self._shown

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        self._put(np.arange(self.num_arms), angles, speeds, pressures, desired)

    def hold_member(self, member: int | Indices) -> None:
        """Until they are reset, let all arms move as this member of the ensemble (or one each), without noise."""
        self._members[:], self._sizes[:] = member, 0.0

    def step(self, desired: Floats) -> ArmState:
        shown, joints, muscles = self._shown, self.num_joints, self.num_muscles
        np.clip(desired, 0.0, 1.0, out=shown.desired)
        self._drifts *= self._drift_kept
        self._drifts += np.sqrt(1.0 - self._drift_kept**2) * self._rng.standard_normal(self._drifts.shape, np.float32)
        noise = self._sizes * self._drifts
        advance_lags(self._stages, self._felt_commands(noise[:, muscles : 2 * muscles]) + noise[:, :muscles])
        measured = [shown.pressures] if self._dynamics.sensors else []
        state = self._predict(np.hstack([shown.angles, shown.speeds + STEP_S * noise[:, 2 * muscles :], *measured]))
        angles, path, normals = state[:, :joints], shown.racket_path, shown.racket_normals
        if self.geometry is not None:
            path[:, 0], normals[:, 0] = path[:, -1], normals[:, -1]
            path[:, 1:], normals[:, 1:] = self.geometry.racket_pose(np.stack([(shown.angles + angles) / 2, angles], 1))
        shown.angles[:], shown.speeds[:] = angles, state[:, joints : 2 * joints]
        shown.pressures[:] = state[:, 2 * joints :] if measured else shown.desired
        if self._reach is not None:
            self._reach.note(shown, self.doubt())
        return shown

    def links(self, angles: Floats) -> Floats | None:
        return None if self.geometry is None else self.geometry.links(angles)

    def rods(self, angles: Floats) -> mtt.Rods | None:
        return None if self.geometry is None else self.geometry.rods(angles)

    def workspace(self) -> tuple[Floats, Floats] | None:
        return None if self.geometry is None else self.geometry.workspace()

    def doubt(self) -> Floats:
        if self._ensemble is not None:
            shown = self._shown
            uncertainty.estimate(
                shown.angles, shown.speeds, shown.pressures, self._ensemble.mixture, self._uncertainties
            )
        return self._uncertainties

    def drawn_parameters(self) -> Floats:
        return np.column_stack([self._strengths - 1.0, self._delays, MEMBER_CODES[self._members % len(MEMBER_CODES)]])

    def statistics(self) -> dict[str, Any]:
        return {} if self._reach is None else {"beyond_data": self._reach.figures()}

    def state_dict(self) -> mtt.State:
        return copy.deepcopy(self._views())

    def load_state_dict(self, state: mtt.State) -> None:
        restore(self._views(), state)
        self._members %= self.members  # the file of networks may have changed since

    def _views(self) -> mtt.State:
        hidden = ("history", "stages", "drifts", "sizes", "strengths", "delays", "members")
        shown = {name: getattr(self._shown, name) for name in ArmState.__slots__ if name != "spoiled"}
        return shown | {name: getattr(self, f"_{name}") for name in hidden}

    def _put(self, arms: Indices, angles: Floats, speeds: Floats | float, pressures: Floats, desired: Floats) -> None:
        shown = self._shown
        shown.angles[arms], shown.speeds[arms], shown.pressures[arms] = angles, speeds, pressures
        shown.desired[arms], self._history[arms] = desired, desired[..., None, :]
        self._stages[arms] = desired[..., None, :] * (1.0 - self._dynamics.empty_at_start.numpy()[self._members[arms]])
        if self.geometry is not None:
            shown.racket_path[arms], shown.racket_normals[arms] = self.geometry.racket_pose(angles[:, None])

    def _felt_commands(self, disturbances: Floats) -> Floats:
        """Return the commands that are due now, as they act on each stroke's own arm."""
        history, arms, ages = self._history, np.arange(self.num_arms), self._delays.astype(int)
        history[:, 1:], history[:, 0] = history[:, :-1], self._shown.desired
        newer, older = history[arms, ages], history[arms, ages + 1]
        due = newer + (self._delays - ages)[:, None] * (older - newer)
        return np.clip(self._strengths * due + disturbances, 0.0, 1.0)  # the networks know no command beyond the range

    def _predict(self, state: Floats) -> Floats:
        """Return each arm's next state. The arms of a member stand in one row of a table, which is padded."""
        members, arms = self._members, np.arange(self.num_arms)
        places = (members[:, None] == np.arange(self.members)).cumsum(axis=0)[arms, members] - 1
        table = np.zeros((self.members, places.max() + 1), np.int64)
        table[members, places] = arms
        state, stages = (values.astype(np.float32)[table] for values in (state, self._stages))
        with torch.inference_mode():
            return self._dynamics(torch.from_numpy(state), torch.from_numpy(stages[None])).numpy()[0, members, places]


def _check_sizes(count: int, part: str, **settings: list[float] | float) -> None:
    for key, values in settings.items():
        if count == 0:
            raise mtt.ConfigError(
                "robot=learned is what a fit gives. Run mtt mode=identify mode.logs=PATH, and select the result with: "
                "mtt --config-dir FOLDER/conf robot=fitted"
            )
        if isinstance(values, list) and len(values) != count:
            raise mtt.ConfigError(
                f"robot.{key} has {len(values)} values, but the arm has {count} {part}s. Give one for each."
            )


def _geometry(context: mtt.Context, path: Path | None, site: str, joints: int) -> "Geometry | None":
    if path is None:
        if (mode := context.config["mode"]["name"]) in WITHOUT_RACKET:
            return None
        key = "mode.simulator.path" if "simulator" in context.config["mode"] else "robot.path"
        raise mtt.ConfigError(
            f"mode={mode} needs to know where the {joints} joints of the fitted arm put its racket. Add {key}=FILE: "
            f"an MJCF file with these joints and a site named {site}. It needs no actuators."
        )
    try:
        from mtt_plugins.robots.mjcf.geometry import Geometry
        from mtt_plugins.robots.mjcf.model_file import load_model
    except ImportError:
        raise mtt.ConfigError(f'Reading {path} needs MuJoCo. Install mtt with its "mujoco" extra.') from None
    geometry = Geometry(load_model(context, path), context.scene, site)
    if geometry.num_joints != joints:
        raise mtt.ConfigError(
            f"{path} has {geometry.num_joints} joints, but the fitted arm has {joints}. Give a model with just the "
            "joints of the logs, in their order."
        )
    return geometry
