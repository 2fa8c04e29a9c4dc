"""A batch of twins from one control step to the next, compiled: noise, corrections, physics, and what is reported."""

import math

import numpy as np

from mtt import JOINTS, MUSCLES, STEP_S, Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.physics.kinematics import find_sines, racket_at
from mtt_plugins.robots.twin import network
from mtt_plugins.robots.twin.scatter import OFFSET, SPEED

SAMPLES = 3  # of the racket's path in a step
# Where each kind of drifting noise begins in an arm's row.
FLUTTER, DISTURBANCE, TORQUE, DRIFTS = np.cumsum([0, MUSCLES, MUSCLES, JOINTS]).tolist()
NOISES = {
    "flutter": slice(FLUTTER, DISTURBANCE),
    "disturbance": slice(DISTURBANCE, TORQUE),
    "torque": slice(TORQUE, DRIFTS),
}
DRIFT_KEPT = np.exp(-STEP_S / np.repeat([0.02, 0.3, 0.5], [MUSCLES, MUSCLES, JOINTS]))  # from time constants, s
# The filters turn even draws into nearly normal noise, and those cost a fifth as much.
DRIFT_FRESH = np.sqrt(12.0 * (1.0 - DRIFT_KEPT**2))
POSTURE, POSTURE_SPREAD, PRESSURE, IMBALANCE, IMBALANCE_SPREAD = range(5)  # rows of the starts
START_DRAWS = 3 * JOINTS + DRIFTS
FULL_NOISE_CHANGE = 0.05  # the summed change of the commands in a step that gives a noise scale of 1
NOISE_SCALE_KEPT = 0.97  # from one step to the next


@compiled
def command(
    desired: Floats,
    history: Floats,
    bodies: np.ndarray,
    calibration: Floats,
    draws: Floats,
    drifts: Floats,
    sizes: Floats,
    noise_scales: Floats,
    muscles: np.ndarray,
) -> None:
    """Clip the (N, 8) `desired` pressures, queue them in the (N, H, 8) `history`, and pass on what is due now.

    `drifts`, (N, DRIFTS), have unit variance and move on by `draws` in [0, 1); `sizes` scale them.
    `noise_scales`, (N,), are 1 while commands change and fade when they stand, since a real arm then sticks.
    """
    for arm in range(len(history)):
        for index in range(DRIFTS):
            drifts[arm, index] = DRIFT_KEPT[index] * drifts[arm, index] + DRIFT_FRESH[index] * (draws[arm, index] - 0.5)
        late = bodies[arm, 0].delay_s / STEP_S
        age, change = int(late), 0.0
        for older in range(history.shape[1] - 1, 0, -1):
            for index in range(MUSCLES):
                history[arm, older, index] = history[arm, older - 1, index]
        for index in range(MUSCLES):
            history[arm, 0, index] = desired[arm, index] = min(max(desired[arm, index], 0.0), 1.0)
            change += abs(history[arm, 0, index] - history[arm, 1, index])
            due = history[arm, age, index] + (late - age) * (history[arm, age + 1, index] - history[arm, age, index])
            due = calibration[0, index] * due + calibration[1, index]
            # A disturbance stands for another arm, whose commands cannot leave the range either.
            due = min(max(due + sizes[arm, DISTURBANCE + index] * drifts[arm, DISTURBANCE + index], 0.0), 1.0)
            muscles[arm, index].command = due
        noise_scales[arm] = max(NOISE_SCALE_KEPT * noise_scales[arm], min(change / FULL_NOISE_CHANGE, 1.0))


@compiled
def consult(
    joints: np.ndarray,
    muscles: np.ndarray,
    members: Indices,
    weights: tuple[Floats, ...],
    scales: Floats,
    bounds: Floats,
) -> None:
    """Give each arm the corrections of its member of the ensemble."""
    count, first_weights, second_weights, last_weights = len(members), weights[0], weights[1], weights[2]
    ends, order = np.zeros(len(first_weights) + 1, np.int64), np.empty(count, np.int64)
    for member in members:  # a counting sort: each network then sees its arms as one block of rows
        ends[member + 1] += 1
    for member in range(len(first_weights)):
        ends[member + 1] += ends[member]
    for arm in range(count):
        order[ends[members[arm]]] = arm
        ends[members[arm]] += 1
    inputs, trust = np.empty((count, network.INPUTS), np.float32), np.empty(count, np.float32)
    first = np.empty((count, first_weights.shape[2]), np.float32)
    second = np.empty((count, second_weights.shape[2]), np.float32)
    outputs = np.empty((count, network.OUTPUTS), np.float32)
    network.describe(joints, muscles, order, inputs)
    network.normalise(inputs, scales, trust)
    for member in range(len(first_weights)):
        start, stop = ends[member - 1] if member else 0, ends[member]
        if stop > start:
            network.layer(inputs[start:stop], first_weights[member], first[start:stop], False)
            network.layer(first[start:stop], second_weights[member], second[start:stop], False)
            network.layer(second[start:stop], last_weights[member], outputs[start:stop], True)
    network.correct(outputs, trust, bounds, order, joints, muscles)


@compiled
def add_noise(
    drifts: Floats, sizes: Floats, noise_scales: Floats, corrected: bool, joints: np.ndarray, muscles: np.ndarray
) -> None:
    for arm in range(len(joints)):
        scale = noise_scales[arm]
        for index in range(JOINTS):
            joint = joints[arm, index]
            joint.push = corrected * joint.push + scale * sizes[arm, TORQUE + index] * drifts[arm, TORQUE + index]
        for index in range(MUSCLES):
            muscles[arm, index].command += scale * sizes[arm, FLUTTER + index] * drifts[arm, FLUTTER + index]


@compiled
def report(
    joints: np.ndarray,
    muscles: np.ndarray,
    geometry: Floats,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    path: Floats,
    normals: Floats,
    widest: Floats,
    scatter: Floats,
) -> None:
    """Bring the arrays of an `ArmState`, and the (4,) `widest` angles, from the start of a step to its end."""
    count = len(joints)
    poses, sines = np.empty((2 * count, JOINTS)), np.empty((2, 2 * count, JOINTS))
    for arm in range(count):
        for index in range(JOINTS):
            angle = joints[arm, index].angle + scatter[OFFSET, arm, index]
            poses[2 * arm, index], poses[2 * arm + 1, index] = 0.5 * (angles[arm, index] + angle), angle
            angles[arm, index], speeds[arm, index] = angle, joints[arm, index].speed + scatter[SPEED, arm, index]
            widest[index] = max(widest[index], abs(angle))
        for index in range(MUSCLES):
            pressures[arm, index] = muscles[arm, index].pressure
    find_sines(poses, sines)
    for arm in range(count):
        middle, end = racket_at(2 * arm, sines, geometry), racket_at(2 * arm + 1, sines, geometry)
        for axis in range(3):
            path[arm, 0, axis], path[arm, 1, axis], path[arm, 2, axis] = path[arm, 2, axis], middle[axis], end[axis]
            normals[arm, 0, axis] = normals[arm, 2, axis]
            normals[arm, 1, axis], normals[arm, 2, axis] = middle[3 + axis], end[3 + axis]


@compiled
def stand(
    arms: Indices,
    joints: np.ndarray,
    muscles: np.ndarray,
    geometry: Floats,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    path: Floats,
    normals: Floats,
) -> None:
    """Give `arms` the hidden state that goes with their entries in the arrays of an `ArmState`, and a still racket."""
    pose, sines = np.empty((1, JOINTS)), np.empty((2, 1, JOINTS))
    for arm in arms:
        for index in range(JOINTS):
            joint = joints[arm, index]
            joint.angle = pose[0, index] = angles[arm, index]
            joint.speed, joint.memory, joint.push, joint.grip = speeds[arm, index], 0.0, 0.0, 0.0
        for index in range(MUSCLES):
            muscle = muscles[arm, index]
            muscle.pressure = muscle.inner = muscle.slow = pressures[arm, index]
            muscle.rate = muscle.draw = muscle.inflow = 0.0
        find_sines(pose, sines)
        racket = racket_at(0, sines, geometry)
        for sample in range(SAMPLES):
            for axis in range(3):
                path[arm, sample, axis], normals[arm, sample, axis] = racket[axis], racket[3 + axis]


@compiled
def begin(
    arms: Indices,
    draws: Floats,
    starts: Floats,
    usual_sizes: Floats,
    angles: Floats,
    speeds: Floats,
    pressures: Floats,
    desired: Floats,
    history: Floats,
    drifts: Floats,
    sizes: Floats,
    noise_scales: Floats,
) -> None:
    """Draw the start and the noise of `arms`, from rows of START_DRAWS normal `draws`. `starts` is (5, 4)."""
    for row, arm in enumerate(arms):
        noise_scales[arm] = 0.0
        for index in range(DRIFTS):
            drifts[arm, index], sizes[arm, index] = draws[row, 3 * JOINTS + index], usual_sizes[index]
        for index in range(JOINTS):
            angles[arm, index] = starts[POSTURE, index] + starts[POSTURE_SPREAD, index] * draws[row, index]
            speeds[arm, index] = 0.0
            # A factor with a mean square of 1: real strokes mostly differ little, and a few by far.
            sizes[arm, TORQUE + index] *= math.exp(math.sqrt(0.5) * draws[row, JOINTS + index] - 0.5)
            imbalance = starts[IMBALANCE, index] + starts[IMBALANCE_SPREAD, index] * draws[row, 2 * JOINTS + index]
            for side in range(2):
                pressure = min(max(starts[PRESSURE, index] + (1 - 2 * side) * imbalance, 0.0), 1.0)
                pressures[arm, 2 * index + side] = desired[arm, 2 * index + side] = pressure
                for age in range(history.shape[1]):
                    history[arm, age, 2 * index + side] = pressure
