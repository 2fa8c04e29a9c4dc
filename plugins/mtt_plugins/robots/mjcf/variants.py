"""Copies of a model with other masses, friction and strength, for training."""

import copy

import mujoco
import numpy as np

from mtt import Floats

MOST_VARIANTS = 64
MOST_BYTES = 2**29  # of all together; each holds the meshes too


def draw_variants(model: mujoco.MjModel, spread: float, seed: int) -> tuple[list[mujoco.MjModel], Floats]:
    """Return V models, and (V, bodies + joints + muscles) shares by which their values differ from those of `model`."""
    count = min(max(MOST_BYTES // model.nbuffer, 2), MOST_VARIANTS) if spread else 1
    changes = np.random.default_rng(seed).uniform(-spread, spread, (count, model.nbody - 1 + model.nv + model.nu))
    return [_changed(model, 1.0 + row) if spread else model for row in changes], changes


def _changed(original: mujoco.MjModel, factors: Floats) -> mujoco.MjModel:
    model = copy.copy(original)
    mass, friction, strength = np.split(factors, np.cumsum([model.nbody - 1, model.nv]))
    model.body_mass[1:] *= mass
    model.body_inertia[1:] *= mass[:, None]
    model.dof_frictionloss[:] *= friction
    model.dof_damping[:] *= friction
    mujoco.mj_setConst(model, mujoco.MjData(model))
    model.actuator_acc0[:] = original.actuator_acc0  # or a muscle without a stated force would grow with the masses

    muscles = model.actuator_gaintype == mujoco.mjtGain.mjGAIN_MUSCLE
    affine = np.isin(model.actuator_gaintype, [int(mujoco.mjtGain.mjGAIN_FIXED), int(mujoco.mjtGain.mjGAIN_AFFINE)])
    for parameters in (model.actuator_gainprm, model.actuator_biasprm):
        parameters[muscles, 2:4] *= strength[muscles, None]  # the peak force, and the scale that may stand for it
        parameters[affine, :3] *= strength[affine, None]
    model.actuator_forcerange[:] *= strength[:, None]
    return model
