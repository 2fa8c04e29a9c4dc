"""`robot=mjcf`: a batch of the arm that an MJCF file describes. Its actuators are the muscles."""

import copy
import ctypes
import math
from typing import Any

import mujoco
import numpy as np
from mujoco.rollout import Rollout
from pydantic import NonNegativeFloat, PositiveFloat

import mtt
from mtt import STEP_S, ArmState, Floats, Indices
from mtt_plugins.physics.records import restore
from mtt_plugins.robots.mjcf import model_file
from mtt_plugins.robots.mjcf.geometry import Geometry
from mtt_plugins.robots.mjcf.model_file import load_model, name_of
from mtt_plugins.robots.mjcf.start import following, free_motions, resting, start_shares
from mtt_plugins.robots.mjcf.variants import draw_variants
from mtt_plugins.robots.sim.settings import ArmCount, Randomisation

ARMS_PER_THREAD = 8  # fewer are not worth waking a thread for
LEVER_M = 0.3  # a slide's start is spread as much as the end of a link of this length
SHORTEST_TIMESTEP_S = 1e-5
WILDEST_SPEED = 1000.0  # rad/s or m/s; beyond it, the simulation has blown up
TRIAL_ARMS, TRIAL_STEPS = 16, 100
TOLERATED_BLOW_UPS = 20  # in a run, and one more for each
STEPS_PER_BLOW_UP = 10_000
# Each new MjData switches on MuJoCo's profiler, which takes an eighth of a small model's time. C can switch it off.
_TIMER = ctypes.c_void_p.in_dll(ctypes.CDLL(mujoco._structs.__file__), "mjcb_time")


class MjcfArm(mtt.Robot):
    """See conf/robot/mjcf.yaml for the settings. A pressure is an actuator's activation, or else its control."""

    def __init__(
        self,
        context: mtt.Context,
        path: mtt.UserPath | None,
        site: str,
        num_arms: ArmCount,
        default_gain: PositiveFloat,  # for `action.gain` to read
        start_spread_deg: NonNegativeFloat,
        randomise: Randomisation,
    ) -> None:
        self.geometry = geometry = Geometry(load_model(context, path), context.scene, site)
        self._model = model = _simulated(geometry)
        self.num_arms, self.num_joints, self.num_muscles = num_arms, model.nq, model.nu
        self.slides = np.flatnonzero(geometry.slides).tolist()
        self._rng, self._purpose, self._substeps = context.rng, context.purpose, round(STEP_S / model.opt.timestep)
        self._threads = max(min(context.config["threads"], num_arms // ARMS_PER_THREAD), 1)
        self._pool: tuple[Rollout, list[mujoco.MjData]] | None = None

        self._low, self._span = model.actuator_ctrlrange[:, 0].copy(), np.ptp(model.actuator_ctrlrange, axis=1)
        self._following = np.flatnonzero(following(model))
        self._angles, self._speeds = slice(1, 1 + model.nq), slice(1 + model.nq, 1 + 2 * model.nq)  # within a state
        self._activations = self._speeds.stop + model.actuator_actadr[self._following]
        self._start_shares = start_shares(model, geometry)
        self._start = resting(model, mujoco.MjData(model), geometry.start, self._start_shares)
        spread = math.radians(start_spread_deg) * np.where(geometry.slides, LEVER_M, 1.0)
        self._scatter = spread[:, None] * free_motions(model, geometry.start)

        randomise = randomise if context.purpose == "train" else Randomisation(0.0, 0.0)
        self._variants, self._changes = draw_variants(model, randomise.spread, context.seed)
        self._longest_delay = round(randomise.delay_s / model.opt.timestep)  # in substeps
        self._chosen, self._delays = np.zeros((2, num_arms), np.int64)
        self._controls = np.zeros((num_arms, self._longest_delay + self._substeps, model.nu))  # the newest last
        self._states = np.tile(self._start, (num_arms, 1))
        self._counts = np.zeros(2, np.int64)  # of steps, and of those that blew up
        angles, speeds = np.zeros((2, num_arms, model.nq))
        pressures, desired = np.zeros((2, num_arms, model.nu))
        racket_path, normals = np.zeros((2, num_arms, self._substeps + 1, 3))
        self._shown = ArmState(angles, speeds, pressures, desired, racket_path, normals)
        if (tried := (__name__, path)) not in context.cache:
            self._try_out()
            context.cache[tried] = True

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}

    def disconnect(self) -> None:
        self._pool = None

    def reset(self, arms: Indices) -> ArmState:
        count, rng = len(arms), self._rng
        angles = self.geometry.start + rng.standard_normal((count, self.num_joints)) @ self._scatter
        self._chosen[arms] = rng.integers(len(self._variants), size=count)
        self._delays[arms] = rng.integers(self._longest_delay + 1, size=count)
        return self._put(arms, angles.clip(*self.geometry.limits), 0.0, self._start_shares, self._start_shares)

    def place(self, angles: Floats, speeds: Floats, pressures: Floats, desired: Floats) -> None:
        self._put(np.arange(self.num_arms), angles, speeds, pressures, desired)

    def step(self, desired: Floats) -> ArmState:
        shown, substeps = self._shown, self._substeps
        np.clip(desired, 0.0, 1.0, out=shown.desired)
        self._controls[:, :-substeps] = self._controls[:, substeps:]
        self._controls[:, -substeps:] = (self._low + self._span * shown.desired)[:, None]
        controls = self._controls
        if self._longest_delay:
            due = self._longest_delay - self._delays[:, None] + np.arange(substeps)
            controls = controls[np.arange(self.num_arms)[:, None], due]
        states, blown = self._advance([self._variants[one] for one in self._chosen.tolist()], self._states, controls)
        self._counts += (self.num_arms, len(blown))
        if len(blown):
            if self._counts[1] > TOLERATED_BLOW_UPS + self._counts[0] / STEPS_PER_BLOW_UP:
                raise self._unstable(f"in {self._counts[1]} of {self._counts[0]:,} steps")
            # A rare one must not cost the run. That arm stops dead, and goes on from there.
            states[blown] = self._states[blown, None]
            states[blown, :, self._speeds] = 0.0
        self._states[:] = states[:, -1]

        shown.racket_path[:, 0], shown.racket_normals[:, 0] = shown.racket_path[:, -1], shown.racket_normals[:, -1]
        shown.racket_path[:, 1:], shown.racket_normals[:, 1:] = self.geometry.racket_pose(states[..., self._angles])
        self._show(slice(None), controls[:, -1].copy())
        return shown

    def links(self, angles: Floats) -> Floats:
        return self.geometry.links(angles)

    def rods(self, angles: Floats) -> mtt.Rods:
        return self.geometry.rods(angles)

    def workspace(self) -> tuple[Floats, Floats]:
        return self.geometry.workspace()

    def drawn_parameters(self) -> Floats:
        return np.column_stack([self._changes[self._chosen], self._delays / self._substeps])

    def statistics(self) -> dict[str, Any]:
        return {"unstable_steps" + "_in_training" * (self._purpose == "train"): int(self._counts[1])}

    def state_dict(self) -> mtt.State:
        return copy.deepcopy(self._views())

    def load_state_dict(self, state: mtt.State) -> None:
        restore(self._views(), state)
        self._chosen %= len(self._variants)

    def _views(self) -> mtt.State:
        shown = {name: getattr(self._shown, name) for name in ArmState.__slots__ if name != "spoiled"}
        return shown | {
            name: getattr(self, f"_{name}") for name in ("states", "controls", "chosen", "delays", "counts")
        }

    def _put(
        self, arms: Indices, angles: Floats, speeds: Floats | float, pressures: Floats, desired: Floats
    ) -> ArmState:
        shown, states = self._shown, np.tile(self._start, (len(arms), 1))
        activations = np.broadcast_to(self._low + self._span * pressures, (len(arms), self.num_muscles))
        states[:, self._angles], states[:, self._speeds] = angles, speeds
        states[:, self._activations] = activations[:, self._following]
        self._states[arms], shown.desired[arms] = states, desired
        self._controls[arms] = (self._low + self._span * desired)[..., None, :]
        shown.racket_path[arms], shown.racket_normals[arms] = self.geometry.racket_pose(angles[:, None])
        self._show(arms, activations.copy())
        return shown

    def _show(self, arms: Indices | slice, controls: Floats) -> None:
        shown, states = self._shown, self._states[arms]
        controls[:, self._following] = states[:, self._activations]
        shown.angles[arms], shown.speeds[arms] = states[:, self._angles], states[:, self._speeds]
        shown.pressures[arms] = (controls - self._low) / self._span

    def _advance(self, models: list[mujoco.MjModel], before: Floats, controls: Floats) -> tuple[Floats, Indices]:
        """Return the (N, substeps, S) states within a control step, and the arms whose simulation blew up.

        No warm start passes from one step to the next, so it makes no difference which thread takes which arm.
        """
        if self._pool is None:
            datas = [mujoco.MjData(self._model) for _ in range(self._threads)]
            self._pool = Rollout(nthread=self._threads if self._threads > 1 else 0), datas
        (pool, datas), states = self._pool, np.empty((len(before), self._substeps, before.shape[1]))
        _TIMER.value = None
        try:
            pool.rollout(models, datas, before, controls, nstep=self._substeps, state=states, skip_checks=True)
        except mujoco.FatalError as error:
            raise mtt.DataError(f"MuJoCo cannot simulate the model: {error}. Correct that in its file.") from None
        # At any trouble, MuJoCo stops that arm's clock or sets it back.
        on_time = abs(states[:, -1, 0] - before[:, 0] - STEP_S) < SHORTEST_TIMESTEP_S / 2
        return states, np.flatnonzero(~(on_time & (abs(states[:, -1, self._speeds]).max(axis=1) < WILDEST_SPEED)))

    def _try_out(self) -> None:
        """Move the arm as an untrained policy would, so that an unstable model is refused before a run begins."""
        rng, model_file.last_warning = np.random.default_rng(0), ""
        states, shares = np.tile(self._start, (TRIAL_ARMS, 1)), self._start_shares
        for step in range(TRIAL_STEPS):
            shares = (shares + 0.1 * rng.standard_normal((TRIAL_ARMS, self.num_muscles))).clip(0.0, 1.0)
            controls = np.repeat((self._low + self._span * shares)[:, None], self._substeps, axis=1)
            within, blown = self._advance([self._model] * TRIAL_ARMS, states, controls)
            if len(blown):
                raise self._unstable(f"after {(step + 1) * STEP_S:.2f} s of random commands")
            states = within[:, -1].copy()
        self._pool = None

    def _unstable(self, when: str) -> mtt.DataError:
        detail = f" MuJoCo says: {model_file.last_warning}" if model_file.last_warning else ""
        return mtt.DataError(
            f"The model's simulation is unstable: it blew up {when}.{detail} In its file, try "
            f'<option timestep="{self._model.opt.timestep / 4:.2g}" integrator="implicitfast"/>, give light joints '
            "some armature and damping, or lower the actuators' gains."
        )


def _simulated(geometry: Geometry) -> mujoco.MjModel:
    """Return a copy of the model, ready to be stepped. It keeps its own frame, into which gravity is turned."""
    model = copy.copy(geometry.model)
    if not model.nu:
        raise mtt.DataError("The model has no actuators. Add an <actuator> section with a <muscle> or a <motor>.")
    if len(model.actuator_gaintype) != model.nu:
        raise mtt.DataError("An actuator of the model does not take exactly one control. Use actuators that do.")
    # MuJoCo's muscles clamp their control to this range, whether or not the file says so.
    unranged = model.actuator_ctrlrange[:, 0] >= model.actuator_ctrlrange[:, 1]
    muscles = model.actuator_dyntype == mujoco.mjtDyn.mjDYN_MUSCLE
    model.actuator_ctrlrange[unranged & muscles] = (0.0, 1.0)
    if len(lacking := np.flatnonzero(unranged & ~muscles)):
        others = f", like {len(lacking) - 1} more" * (len(lacking) > 1)
        raise mtt.DataError(
            f"The actuator {name_of(model, 'actuator', lacking[0])} has no control range{others}. "
            'Add ctrlrange="LOW HIGH" to it: the policy\'s commands of 0 to 1 span that range.'
        )
    options = model.opt
    if not options.timestep >= SHORTEST_TIMESTEP_S:
        raise mtt.DataError(f"The model's timestep is {options.timestep} s. Set it to {SHORTEST_TIMESTEP_S} or more.")
    options.timestep = STEP_S / math.ceil(STEP_S / options.timestep - 1e-6)
    options.gravity[:] = options.gravity @ geometry.scene.mount
    options.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_SENSOR)  # nothing reads them
    options.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_AUTORESET)
    if not (model.npair or model.nflex or model.geom_contype.any()):
        options.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT)  # the search would find none
    options.enableflags &= ~int(mujoco.mjtEnableBit.mjENBL_SLEEP)  # arms take turns in one MjData
    return model
