"""Forward and backward passes of an `Mlp` by hand, over a fixed number of rows.

On networks this small, autograd spends more time on bookkeeping and fresh memory than on arithmetic.
"""

from typing import Any, NamedTuple

import numpy as np

from mtt import Floats
from mtt_plugins.agents.networks.mlp import Mlp
from mtt_plugins.agents.networks.plan import Plan, buffer


class Passes(NamedTuple):
    """A `Backprop` as kernels take it: its two buffers, and the tables of its plans."""

    inputs: Floats
    outputs: Floats
    begin: Any
    forward: Any
    backward: Any


class Backprop:
    """Run `begin` once the weights have changed. Then, for each block of rows: fill `inputs`, run `forward`, replace
    `outputs` by the loss's derivative by them, and run `backward`, which adds to `network.gradient`.

    With `by_inputs`, `backward` leaves the gradient alone, and replaces `inputs` by the derivative by them.
    """

    def __init__(self, network: Mlp, rows: int, by_inputs: bool = False) -> None:
        self.forward, values = network.plan_forward(rows)
        self.inputs, self.outputs = values[0], values[-1]
        self.begin, self.backward = Plan(), Plan()
        if not by_inputs:
            self.begin.copy(np.zeros((1, 1), dtype=np.float32), network.gradient[None])
        delta, ones, gradients = self.outputs, np.ones((1, rows), dtype=np.float32), network.split(network.gradient)
        for index in reversed(range(len(network.layers))):
            (weight, _), (by_weight, by_bias) = network.layers[index], gradients[index]
            if not by_inputs:
                self.backward.product(values[index].T, delta, by_weight, start=by_weight)
                self.backward.product(ones, delta, by_bias[None], start=by_bias)
            if index or by_inputs:
                transposed, below = buffer(*weight.T.shape), buffer(rows, len(weight)) if index else self.inputs
                self.begin.copy(weight.T, transposed)
                self.backward.product(delta, transposed, below)
                delta = below
            if index:
                self.backward.through(network.activation, values[index], delta)

    @property
    def passes(self) -> Passes:
        return Passes(self.inputs, self.outputs, self.begin.table, self.forward.table, self.backward.table)
