"""The built-in policies for a single arm, as one compiled call.

A real arm waits for its action. With one row, and code that has gone cold since the last step, the many small calls of
numpy or torch take several times as long as the arithmetic.
"""

import math

import numpy as np
import torch
from torch import nn

from mtt import Floats, Indices
from mtt_plugins.agents.networks import CLIP, Feedforward, Normaliser, Recurrent
from mtt_plugins.compiling import compiled


class OneArm:
    """Maps a (1, D) observation and the (1, S) state before it to the mean action and the state after."""

    def __init__(self, normaliser: Normaliser, network: Feedforward | Recurrent) -> None:
        tensors: list[torch.Tensor] = [normaliser.mean, normaliser.std]
        if isinstance(network, Recurrent):
            gru = dict(network.gru.named_parameters())
            tensors += [gru["weight_ih_l0"].T, gru["bias_ih_l0"], gru["weight_hh_l0"].T, gru["bias_hh_l0"]]
        layers = (network.head if isinstance(network, Recurrent) else network).layers
        dense = [layer for layer in layers if isinstance(layer, nn.Linear)]
        tensors += [tensor for layer in dense for tensor in (layer.weight.T, layer.bias)]
        self._weights = torch.cat([tensor.flatten() for tensor in tensors]).numpy(force=True)
        self._widths, self._tanh = np.array([layer.out_features for layer in dense]), isinstance(layers[1], nn.Tanh)
        self.shapes = (1, len(normaliser.mean)), (1, network.state_size)  # the kernel does not check its bounds
        self(*(np.zeros(shape, dtype=np.float32) for shape in self.shapes))  # compiles before the arm moves

    def __call__(self, observation: Floats, state: Floats) -> tuple[Floats, Floats]:
        mean, after = np.empty((1, self._widths[-1]), dtype=np.float32), np.array(state, dtype=np.float32)
        _act(np.array(observation, dtype=np.float32), after, self._weights, self._widths, self._tanh, mean)
        return mean, after


@compiled
def _dense(inputs: Floats, weights: Floats, start: int, width: int) -> tuple[Floats, int]:
    """Apply the layer whose weights and bias begin at `start`. Return its outputs, and where the next layer begins."""
    outputs = np.zeros(width, dtype=np.float32)
    for row in range(len(inputs) + 1):
        value, own = inputs[row] if row < len(inputs) else np.float32(1.0), weights[start + row * width :]
        for unit in range(width):
            outputs[unit] += value * own[unit]
    return outputs, start + (len(inputs) + 1) * width


@compiled
def _act(observation: Floats, state: Floats, weights: Floats, widths: Indices, tanh: bool, mean: Floats) -> None:
    """Fill `mean`, and advance `state`."""
    size, units = observation.shape[1], state.shape[1]
    values, start = np.zeros(size + units, dtype=np.float32), 2 * size
    for index in range(size):
        values[index] = min(max((observation[0, index] - weights[index]) / weights[size + index], -CLIP), CLIP)
    if units:  # torch.nn.GRU
        seen, start = _dense(values[:size], weights, start, 3 * units)
        kept, start = _dense(state[0], weights, start, 3 * units)
        for unit in range(units):
            reset = 1.0 / (1.0 + math.exp(-seen[unit] - kept[unit]))
            update = 1.0 / (1.0 + math.exp(-seen[units + unit] - kept[units + unit]))
            new = math.tanh(seen[2 * units + unit] + reset * kept[2 * units + unit])
            values[size + unit] = state[0, unit] = new + update * (state[0, unit] - new)
    for layer in range(len(widths)):
        for index in range(len(values) if layer else 0):
            values[index] = math.tanh(values[index]) if tanh else max(values[index], 0.0)
        values, start = _dense(values, weights, start, widths[layer])
    for muscle in range(len(values)):
        mean[0, muscle] = values[muscle]
