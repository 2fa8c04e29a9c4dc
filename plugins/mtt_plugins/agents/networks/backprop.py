"""Forward and backward passes of an `Mlp` by hand: matrix products into buffers that are reused.

On networks this small, autograd spends more time on bookkeeping and fresh memory than on arithmetic.
"""

import numpy as np
import torch

from mtt import Floats
from mtt_plugins.agents.networks.mlp import Mlp
from mtt_plugins.agents.networks.products import aligned, product
from mtt_plugins.compiling import compiled


class Backprop:
    """Call `forward`, then `backward`, which overwrites `network.weights.grad`. CPU only."""

    def __init__(self, network: Mlp) -> None:
        self._network = network
        network.weights.grad = torch.zeros_like(network.weights)
        self._gradients = network.split(network.weights.grad.numpy())
        self._allocate(0)

    def forward(self, inputs: Floats) -> Floats:
        """Map (B, inputs) float32 to (B, outputs), in a buffer that the next call reuses."""
        rows = len(inputs)
        if rows > len(self._outputs[0]):
            self._allocate(rows)
        self._values = [inputs, *(buffer[:rows] for buffer in self._outputs)]
        last = len(self._outputs) - 1
        for index, (weight, bias) in enumerate(self._network.layers):
            output = self._values[index + 1]
            product(self._values[index], weight, output, bias, index < last and self._network.activation == "relu")
            if index < last and self._network.activation == "tanh":
                np.tanh(output, out=output)
        return self._values[-1]

    def backward(self, delta: Floats) -> None:
        """Take the loss's (B, outputs) derivative by the last `forward`'s result."""
        delta = np.ascontiguousarray(delta, dtype=np.float32)
        np.matmul(self._ones[: len(delta)], delta, out=self._gradients[-1][1])
        through = _through_relu if self._network.activation == "relu" else _through_tanh
        for index in reversed(range(len(self._gradients))):
            product(self._values[index].T, delta, self._gradients[index][0])
            if index:
                weight, below = self._network.layers[index][0], self._deltas[index - 1][: len(delta)]
                if delta.shape[1] == 1:
                    _outer(delta, weight, below)  # numpy has no fast path for a product over one column
                else:
                    product(delta, weight.T.copy(), below)
                delta = below
                through(delta, self._values[index], self._gradients[index - 1][1])

    def _allocate(self, rows: int) -> None:
        self._outputs = [aligned((rows, size)) for size in self._network.sizes[1:]]
        self._deltas = [aligned(output.shape) for output in self._outputs[:-1]]
        self._ones = np.ones(rows, dtype=np.float32)


@compiled
def _outer(delta: Floats, weight: Floats, below: Floats) -> None:
    weights = weight.ravel()
    for row in range(below.shape[0]):
        factor = delta[row, 0]
        for column in range(below.shape[1]):
            below[row, column] = factor * weights[column]


@compiled
def _through_relu(delta: Floats, outputs: Floats, bias_gradient: Floats) -> None:
    bias_gradient[:] = 0.0
    for row in range(delta.shape[0]):
        for column in range(delta.shape[1]):
            value = delta[row, column] * np.float32(outputs[row, column] > 0.0)
            delta[row, column] = value
            bias_gradient[column] += value


@compiled
def _through_tanh(delta: Floats, outputs: Floats, bias_gradient: Floats) -> None:
    bias_gradient[:] = 0.0
    for row in range(delta.shape[0]):
        for column in range(delta.shape[1]):
            value = delta[row, column] * (np.float32(1.0) - outputs[row, column] * outputs[row, column])
            delta[row, column] = value
            bias_gradient[column] += value
