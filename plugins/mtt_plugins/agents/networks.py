"""The networks that the learners share. `mtt_networks` states the contract of a policy's network."""

import itertools
from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

import mtt
from mtt import Floats

Activation: TypeAlias = Literal["relu", "tanh"]
Width = Annotated[int, Field(ge=1, le=8192)]
HiddenSizes = Annotated[list[Width], Field(min_length=1, max_length=16)]

CLIP = 10.0  # standard deviations
LEAST_VARIANCE = 1e-6  # a value that never varied in training must not blow up when it does


def mlp(sizes: Sequence[int], activation: Activation, output_gain: float) -> nn.Sequential:
    """Return dense layers with orthogonal weights, as PPO2 has them."""
    layers: list[nn.Module] = []
    for index, (inputs, outputs) in enumerate(itertools.pairwise(sizes), start=2):
        layer = nn.Linear(inputs, outputs)
        nn.init.orthogonal_(layer.weight, output_gain if index == len(sizes) else 2**0.5)
        nn.init.zeros_(layer.bias)
        layers += [layer, nn.ReLU(inplace=True) if activation == "relu" else nn.Tanh()]
    return nn.Sequential(*layers[:-1])


class Feedforward(nn.Module):
    """`agent.network=mlp`."""

    state_size = 0

    def __init__(self, inputs: int, outputs: int, hidden: Sequence[int], activation: Activation) -> None:
        super().__init__()
        # The small output gain starts the policy at "keep the pressures", so that the noise alone explores.
        self.layers = mlp([inputs, *hidden, outputs], activation, 0.01)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self.layers(observations.flatten(0, 1)).view(*observations.shape[:2], -1), state


class Recurrent(nn.Module):
    """`agent.memory=gru`. The dense layers see the observation too, so the GRU need learn only what that lacks."""

    def __init__(
        self, inputs: int, outputs: int, hidden: Sequence[int], activation: Activation, memory_size: int
    ) -> None:
        super().__init__()
        self.state_size = memory_size
        self.gru = nn.GRU(inputs, memory_size)
        self.head = Feedforward(inputs + memory_size, outputs, hidden, activation)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        memories, _ = self.gru(observations, state[None].contiguous())
        return self.head(torch.cat([observations, memories], dim=2), memories[-1])


class History(nn.Module):
    """Shows `network` the last `length` observations, oldest first. The state holds the earlier ones, then its own."""

    def __init__(self, network: nn.Module, network_state_size: int, inputs: int, length: int) -> None:
        super().__init__()
        self.network, self._length, self._kept = network, length, (length - 1) * inputs
        self.state_size = self._kept + network_state_size

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        earlier = state[:, : self._kept].reshape(state.shape[0], self._length - 1, -1).transpose(0, 1)
        frames, steps = torch.cat([earlier, observations]), len(observations)
        stacked = torch.cat([frames[start : start + steps] for start in range(self._length)], dim=2)
        outputs, own = self.network(stacked, state[:, self._kept :])
        return outputs, torch.cat([stacked[-1, :, -self._kept :], own], dim=1)


class Normaliser(nn.Module):
    """Centres and scales by running statistics. They change only in `update`, and so are frozen while playing."""

    mean: Tensor
    std: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(size), persistent=False)
        self.register_buffer("std", torch.ones(size), persistent=False)
        self._statistics: mtt.State = {"count": 0, "mean": np.zeros(size), "variance": np.ones(size)}

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean).div_(self.std).clamp_(-CLIP, CLIP)

    def update(self, rows: Floats) -> None:
        """Merge (B, size) values into the statistics, by Chan's formula."""
        rows, old = rows.astype(np.float64), self._statistics
        count, mean = old["count"] + len(rows), rows.mean(axis=0)
        variance = np.einsum("ij,ij->j", rows, rows) / len(rows) - mean**2
        share, shift = len(rows) / count, mean - old["mean"]
        variance = (1 - share) * old["variance"] + share * variance + share * (1 - share) * shift**2
        self.set_extra_state({"count": count, "mean": old["mean"] + share * shift, "variance": variance})

    def get_extra_state(self) -> mtt.State:
        return self._statistics  # in double precision, which not every device has

    def set_extra_state(self, state: mtt.State) -> None:
        self._statistics = {name: state[name] for name in self._statistics}
        self.mean.copy_(torch.tensor(state["mean"]))
        self.std.copy_(torch.tensor(state["variance"]).clamp(min=LEAST_VARIANCE).sqrt())


def described(normaliser: Normaliser, layers: nn.Sequential) -> mtt.MlpPolicy:
    """Return an `mlp` behind its normaliser as plain arrays."""

    def array(tensor: Tensor) -> Floats:
        return tensor.numpy(force=True).copy()

    dense = [(array(layer.weight.T), array(layer.bias)) for layer in layers if isinstance(layer, nn.Linear)]
    activation: Activation = "tanh" if isinstance(layers[1], nn.Tanh) else "relu"
    return mtt.MlpPolicy(array(normaliser.mean), array(normaliser.std), CLIP, dense, activation)
