"""The networks that correct the twin's physics, compiled: what they see, and what they may change.

A correction is bounded, cannot make friction drive a joint, and fades where an input leaves the range of the logs.
"""

import numpy as np

from mtt import JOINTS, MUSCLES, Floats, Indices
from mtt_plugins.compiling import compiled
from mtt_plugins.robots.twin.matmul import affine

# Where each kind of input begins, and each kind of output.
ANGLE, SPEED, MEMORY, PRESSURE, RATE, SLOW, SHORTFALL, DRAW, INPUTS = np.cumsum(
    [0, *[JOINTS] * 3, *[MUSCLES] * 4, 1]
).tolist()
PUSH, GRIP, INFLOW, OUTPUTS = np.cumsum([0, JOINTS, JOINTS, MUSCLES]).tolist()
MEAN, GAIN, LEAST, MOST = range(4)  # rows of the (4, INPUTS) scales; an input is (value - mean) * gain
FADING = 4.0  # half a standard deviation outside the logs halves all corrections


@compiled
def describe(joints: np.ndarray, muscles: np.ndarray, order: Indices, inputs: Floats) -> None:
    """Fill row k of `inputs` with what a network sees of arm `order[k]`."""
    for row, arm in enumerate(order):
        for index in range(JOINTS):
            joint = joints[arm, index]
            inputs[row, ANGLE + index], inputs[row, SPEED + index] = joint.angle, joint.speed
            inputs[row, MEMORY + index] = joint.memory
        for index in range(MUSCLES):
            muscle = muscles[arm, index]
            inputs[row, PRESSURE + index], inputs[row, RATE + index] = muscle.pressure, muscle.rate
            inputs[row, SLOW + index] = muscle.slow - muscle.pressure
            inputs[row, SHORTFALL + index] = muscle.command - muscle.pressure
        inputs[row, DRAW] = muscles[arm, 0].draw


@compiled
def normalise(inputs: Floats, scales: Floats, trust: Floats) -> None:
    """Clip `inputs` to the range of the logs and scale them. `trust` gets 1 within that range, and less outside."""
    excesses = np.empty(INPUTS, np.float32)
    for row in range(len(inputs)):
        strays = 0
        for index in range(inputs.shape[1]):  # this runs in vector registers, which a sum of floats would not
            value = inputs[row, index]
            held = min(max(value, scales[LEAST, index]), scales[MOST, index])
            excesses[index] = (value - held) * scales[GAIN, index]
            inputs[row, index] = (held - scales[MEAN, index]) * scales[GAIN, index]
            strays += value != held
        outside = np.float32(0.0)
        for index in range(INPUTS if strays else 0):
            outside += excesses[index] * excesses[index]
        trust[row] = 1.0 / (1.0 + FADING * outside)


@compiled
def layer(inputs: Floats, weights: Floats, outputs: Floats, last: bool) -> None:
    """Apply one dense layer, whose last row of `weights` is its bias: ReLU, or for the `last` a squeeze into ±1.

    All three are contiguous float32.
    """
    affine(inputs, weights, np.float32(-np.inf if last else 0.0), outputs)
    values = outputs.reshape(-1)
    for index in range(len(values) if last else 0):
        values[index] /= np.sqrt(np.float32(1.0) + values[index] * values[index])


@compiled
def correct(
    outputs: Floats, trust: Floats, bounds: Floats, order: Indices, joints: np.ndarray, muscles: np.ndarray
) -> None:
    """Give arm `order[k]` the corrections in row k of `outputs`, each times its entry of `bounds`."""
    for row, arm in enumerate(order):
        for index in range(JOINTS):
            joints[arm, index].push = trust[row] * bounds[PUSH + index] * outputs[row, PUSH + index]
            joints[arm, index].grip = trust[row] * bounds[GRIP + index] * outputs[row, GRIP + index]
        for index in range(MUSCLES):
            muscles[arm, index].inflow = trust[row] * bounds[INFLOW + index] * outputs[row, INFLOW + index]
