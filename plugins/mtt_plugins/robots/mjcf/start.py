"""The state and the commands that a model's strokes start from."""

import mujoco
import numpy as np
from scipy.optimize import lsq_linear

from mtt import Floats
from mtt_plugins.robots.mjcf.geometry import Geometry

STATE = mujoco.mjtState.mjSTATE_FULLPHYSICS  # time, then qpos, then qvel, then act, and then more
_FOLLOWING = (mujoco.mjtDyn.mjDYN_FILTER, mujoco.mjtDyn.mjDYN_FILTEREXACT, mujoco.mjtDyn.mjDYN_MUSCLE)
PULL_TO_THE_MIDDLE = 0.003  # weighs a share's distance from 0.5 against a joint's unbalanced share of its strength


def following(model: mujoco.MjModel) -> np.ndarray:
    """Return which actuators have an activation that follows their control, as a pressure does the desired one."""
    return np.isin(model.actuator_dyntype, [int(kind) for kind in _FOLLOWING])


def resting(model: mujoco.MjModel, data: mujoco.MjData, angles: Floats, shares: Floats) -> Floats:
    """Put `data` at rest, as if the (muscles,) `shares` had long been in force, and return its state."""
    mujoco.mj_resetData(model, data)
    low, high = model.actuator_ctrlrange.T
    data.qpos, data.ctrl = angles, low + (high - low) * shares
    mujoco.mj_fwdPosition(model, data)
    servos = (model.actuator_dyntype == mujoco.mjtDyn.mjDYN_INTEGRATOR) & (model.actuator_biasprm[:, 1] != 0)
    for actuators, values in ((following(model), data.ctrl), (servos, data.actuator_length)):
        data.act[model.actuator_actadr[actuators]] = values[actuators]
    mujoco.mj_forward(model, data)
    state = np.empty(mujoco.mj_stateSize(model, STATE))
    mujoco.mj_getState(model, data, state, STATE)
    return state


def start_shares(model: mujoco.MjModel, geometry: Geometry) -> Floats:
    """Return the keyframe's controls as (muscles,) shares, or else those nearest to 0.5 that hold the posture."""
    low, high = model.actuator_ctrlrange.T
    if geometry.start_key >= 0 and (given := model.key_ctrl[geometry.start_key]).any():
        return ((given - low) / (high - low)).clip(0.0, 1.0)
    data, unit, middle = mujoco.MjData(model), np.eye(model.nu), np.full(model.nu, 0.5)
    free = free_motions(model, geometry.start)

    def unbalanced(shares: Floats) -> Floats:
        resting(model, data, geometry.start, shares)
        return free @ data.qfrc_smooth

    # In one posture, forces are linear in the controls. Small probes keep a servo within its forcerange.
    offset = unbalanced(middle)
    effects = np.array([unbalanced(middle + 0.01 * one) - unbalanced(middle - 0.01 * one) for one in unit]).T / 0.02
    strength = np.linalg.norm(effects, axis=1)
    strength[strength <= 1e-9 * strength.max()] = np.inf  # nothing drives that joint
    matrix = np.vstack([effects / strength[:, None], PULL_TO_THE_MIDDLE * unit])
    return middle + lsq_linear(matrix, np.append(-offset / strength, 0 * middle), (-0.5, 0.5), "bvls").x


def free_motions(model: mujoco.MjModel, angles: Floats) -> Floats:
    """Return the (joints, joints) projection onto the small motions from `angles` that keep all equalities."""
    data = mujoco.MjData(model)
    data.qpos = angles
    mujoco.mj_fwdPosition(model, data)
    jacobian = np.zeros((model.nv, data.nefc))
    if not data.ne:
        return np.eye(model.nv)
    for column, motion in zip(jacobian, np.eye(model.nv), strict=True):
        mujoco.mj_mulJacVec(model, data, column, motion)
    equalities = jacobian.T[: data.ne]
    return np.eye(model.nv) - np.linalg.pinv(equalities, 1e-6) @ equalities
