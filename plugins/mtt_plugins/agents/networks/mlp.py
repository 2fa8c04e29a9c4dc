"""A multi-layer perceptron whose weights are one flat torch tensor, which numpy can also see.

torch learns with it. Acting goes through numpy, whose calls cost a fraction of torch's on arrays this small.
"""

import itertools
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
import torch
from pydantic import Field

import mtt
from mtt import Floats
from mtt_plugins.agents.networks.products import product

Activation: TypeAlias = Literal["relu", "tanh"]
HiddenSizes = Annotated[list[Annotated[int, Field(ge=1, le=8192)]], Field(min_length=1, max_length=16)]


def torch_device(context: mtt.Context) -> torch.device:
    """Apply the config's `threads` and return its `device`."""
    torch.set_num_threads(int(context.config["threads"]))
    name = context.config["device"]
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # torch raises a different type for each kind of missing device
        raise mtt.ConfigError(
            f"device is {name!r}, which torch cannot use here: {str(error).splitlines()[0]}. Set device=cpu."
        ) from error
    return torch.device(name)


class Mlp:
    """Dense layers with orthogonal initial weights, as in PPO2.

    Attributes:
        weights: The flat parameters, for an optimiser.
        layers: numpy views of them: (inputs, outputs) weight and (outputs,) bias of each layer.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        activation: Activation,
        output_gain: float,
        rng: np.random.Generator,
        device: torch.device,
    ) -> None:
        self.sizes, self.activation = list(sizes), activation
        self._host = torch.zeros(sum((inputs + 1) * outputs for inputs, outputs in itertools.pairwise(sizes)))
        self.layers: list[tuple[Floats, Floats]] = self.split(self._host.numpy())
        gains = [2**0.5] * (len(sizes) - 2) + [output_gain]
        for (weight, _), gain in zip(self.layers, gains, strict=True):
            left, _, right = np.linalg.svd(rng.standard_normal(weight.shape), full_matrices=False)
            weight[...] = gain * left @ right
        self.weights = self._host.to(device).detach().requires_grad_()  # on the CPU, the same memory

    def split(self, flat: Any) -> list[tuple[Any, Any]]:
        """Return each layer's weight and bias as views of a flat array or tensor."""
        layers, start = [], 0
        for inputs, outputs in itertools.pairwise(self.sizes):
            middle = start + inputs * outputs
            layers.append((flat[start:middle].reshape(inputs, outputs), flat[middle : middle + outputs]))
            start = middle + outputs
        return layers

    def __call__(self, values: torch.Tensor) -> torch.Tensor:
        """Map (B, inputs) to (B, outputs), differentiably."""
        *hidden, (last_weight, last_bias) = self.split(self.weights)
        activate = torch.relu if self.activation == "relu" else torch.tanh
        for weight, bias in hidden:
            values = activate(torch.addmm(bias, values, weight))
        return torch.addmm(last_bias, values, last_weight)

    def predict(self, values: Floats) -> Floats:
        """The same map in numpy."""
        values = np.asarray(values, dtype=np.float32)
        for index, (weight, bias) in enumerate(self.layers):
            hidden, output = index < len(self.layers) - 1, np.empty((len(values), len(bias)), dtype=np.float32)
            product(values, weight, output, bias, hidden and self.activation == "relu")
            values = np.tanh(output, out=output) if hidden and self.activation == "tanh" else output
        return values

    def refresh(self) -> None:
        """Bring `layers` up to date after `weights` changed on a GPU."""
        if self.weights.device.type != "cpu":
            self._host.copy_(self.weights.detach())

    def state_dict(self) -> mtt.State:
        return {"sizes": self.sizes, "activation": self.activation, "weights": self._host.clone()}

    def load_state_dict(self, state: mtt.State) -> None:
        if (state["sizes"], state["activation"]) != (self.sizes, self.activation):
            hidden = ",".join(map(str, state["sizes"][1:-1]))
            raise mtt.ConfigError(
                f"The saved network has other layers than the configured one. Add 'agent.hidden=[{hidden}]' "
                f"to the command, with the activation {state['activation']}."
            )
        with torch.no_grad():
            self.weights.copy_(state["weights"])
        self.refresh()
