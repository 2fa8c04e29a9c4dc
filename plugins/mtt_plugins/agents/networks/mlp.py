"""A multi-layer perceptron whose weights are one flat array."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import Field

import mtt
from mtt import Floats
from mtt_plugins.agents.networks.plan import Plan, buffer, run
from mtt_plugins.compiling import compiled

Activation: TypeAlias = Literal["relu", "tanh"]
HiddenSizes = Annotated[list[Annotated[int, Field(ge=1, le=8192)]], Field(min_length=1, max_length=16)]

BLOCK_ROWS = 64  # go through all layers together, and so stay in the processor's cache


def count_weights(sizes: Sequence[int]) -> int:
    return sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(sizes))


class Parameters(NamedTuple):
    """Flat float32 values to be learned, and a loss's derivative by them."""

    weights: Floats
    gradient: Floats

    @classmethod
    def zeros(cls, count: int) -> "Parameters":
        return cls(buffer(1, count)[0], buffer(1, count)[0])


class Mlp:
    """Dense layers. One thread at a time may use it.

    Attributes:
        weights, gradient: Flat.
        layers: Views of `weights`: the (inputs, outputs) weight and (outputs,) bias of each layer.
    """

    def __init__(self, sizes: Sequence[int], activation: Activation, parameters: Parameters | None = None) -> None:
        self.sizes, self.activation = list(sizes), activation
        self.weights, self.gradient = parameters or Parameters.zeros(count_weights(sizes))
        self.layers: list[tuple[Floats, Floats]] = self.split(self.weights)
        self._plan, self._values = self.plan_forward(BLOCK_ROWS)

    def initialise(self, output_gain: float, rng: np.random.Generator) -> "Mlp":
        """Draw orthogonal weights, as PPO2 does."""
        gains = [2**0.5] * (len(self.sizes) - 2) + [output_gain]
        for (weight, _), gain in zip(self.layers, gains, strict=True):
            left, _, right = np.linalg.svd(rng.standard_normal(weight.shape), full_matrices=False)
            weight[...] = gain * left @ right
        return self

    def split(self, flat: Any) -> list[tuple[Any, Any]]:
        """Return each layer's weight and bias as views of a flat array or tensor."""
        layers, start = [], 0
        for inputs, outputs in itertools.pairwise(self.sizes):
            middle = start + inputs * outputs
            layers.append((flat[start:middle].reshape(inputs, outputs), flat[middle : middle + outputs]))
            start = middle + outputs
        return layers

    def plan_forward(self, rows: int) -> tuple[Plan, list[Floats]]:
        """Return a forward pass, and its buffers from the inputs to the outputs, of which those two are contiguous."""
        inputs, outputs = (np.zeros((rows, size), dtype=np.float32) for size in (self.sizes[0], self.sizes[-1]))
        plan, values = Plan(), [inputs, *(buffer(rows, size) for size in self.sizes[1:-1]), outputs]
        for (weight, bias), below, above in zip(self.layers, values, values[1:], strict=False):
            hidden = above is not outputs
            plan.product(below, weight, above, start=bias, relu=hidden and self.activation == "relu")
            if hidden and self.activation == "tanh":
                plan.tanh(above)
        return plan, values

    def predict(self, inputs: Floats) -> Floats:
        """Map (B, inputs) to new (B, outputs) values."""
        if inputs.shape[1:] != (self.sizes[0],):
            raise ValueError(f"The network takes {self.sizes[0]} values a row, not an array of shape {inputs.shape}.")
        outputs = np.empty((len(inputs), self.sizes[-1]), dtype=np.float32)
        _predict(self._plan.table, self._values[0], self._values[-1], np.ascontiguousarray(inputs, np.float32), outputs)
        return outputs

    def state_dict(self) -> mtt.State:
        return {"sizes": self.sizes, "activation": self.activation, "weights": self.weights.copy().view(mtt.AsTensor)}

    def load_state_dict(self, state: mtt.State) -> None:
        if (state["sizes"], state["activation"]) != (self.sizes, self.activation):
            hidden = ",".join(map(str, state["sizes"][1:-1]))
            raise mtt.ConfigError(
                f"The saved network has other layers than the configured one. Add 'agent.hidden=[{hidden}]' "
                f"to the command, with the activation {state['activation']}."
            )
        self.weights[:] = state["weights"]

    def __reduce__(self) -> Any:
        """A copy has weights of its own."""
        return Mlp, (self.sizes, self.activation, Parameters(self.weights, self.gradient))


@compiled
def _predict(forward: Any, block_inputs: Floats, block_outputs: Floats, inputs: Floats, outputs: Floats) -> None:
    for start in range(0, len(inputs), BLOCK_ROWS):
        some_inputs, some_outputs = inputs[start : start + BLOCK_ROWS], outputs[start : start + BLOCK_ROWS]
        for index in range(some_inputs.size):
            block_inputs.flat[index] = some_inputs.flat[index]
        run(forward, len(some_inputs))
        for index in range(some_outputs.size):
            some_outputs.flat[index] = block_outputs.flat[index]
