"""An `Mlp` in torch, for the references that the hand-derived gradients are held against."""

import torch

import mtt
from mtt import Floats
from mtt_plugins.agents.networks.mlp import Mlp


def torch_device(name: str) -> torch.device:
    torch.set_num_threads(1)  # with more, its sums would depend on how many
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # torch raises a different type for each kind of missing device
        raise mtt.ConfigError(
            f"device is {name!r}, which torch cannot use here: {str(error).splitlines()[0]}. Set device=cpu."
        ) from error
    return torch.device(name)


def forward(network: Mlp, weights: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """Map (B, inputs) to (B, outputs), as `network` would with these flat weights."""
    *hidden, (last_weight, last_bias) = network.split(weights)
    activate = torch.relu if network.activation == "relu" else torch.tanh
    for weight, bias in hidden:
        values = activate(torch.addmm(bias, values, weight))
    return torch.addmm(last_bias, values, last_weight)


def variable(weights: Floats, device: torch.device) -> torch.Tensor:
    return torch.tensor(weights, device=device, requires_grad=True)


def differentiate(loss: torch.Tensor, variables: list[torch.Tensor], gradients: list[Floats]) -> None:
    """Overwrite `gradients` with the loss's derivatives by `variables`."""
    for gradient, derivative in zip(gradients, torch.autograd.grad(loss, variables), strict=True):
        gradient[:] = derivative.cpu().numpy()
