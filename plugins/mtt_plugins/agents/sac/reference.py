"""SAC's two losses, plainly: `agent.gradients=autograd`. A test holds `gradients.py` equal to it.

Both methods overwrite the networks' `gradient`. Actions are in [-1, 1] here.
"""

import math
from collections.abc import Sequence

import torch

from mtt import Floats
from mtt_plugins.agents.networks.autograd import differentiate, forward, torch_device, variable
from mtt_plugins.agents.networks.mlp import Mlp
from mtt_plugins.agents.sac.gradients import GAUSSIAN_CONSTANT, LOG_STD_CENTRE, LOG_STD_REACH


class AutogradGradients:
    def __init__(self, policy: Mlp, critics: Sequence[Mlp]) -> None:
        self._policy, self._critics, self._device = policy, critics, torch_device("cpu")

    def of_critics(self, inputs: Floats, targets: Floats) -> float:
        """Fit each critic to (B,) targets at (B, D + M) observations and actions. Return the loss."""
        values, weights = self._values(torch.from_numpy(inputs))
        loss = 0.5 * (values - torch.from_numpy(targets)).square().mean(dim=1).sum()
        differentiate(loss, weights, [critic.gradient for critic in self._critics])
        return loss.item()

    def of_policy(self, observations: Floats, noise: Floats, entropy_weight: float) -> tuple[float, float]:
        """Raise the critics' mean value plus the weighted entropy. Return that value, and the entropy per muscle."""
        muscles, weights = noise.shape[1], variable(self._policy.weights, self._device)
        seen, deviations = torch.from_numpy(observations), torch.from_numpy(noise)
        means, spreads = forward(self._policy, weights, seen).split(muscles, dim=1)
        log_std = LOG_STD_CENTRE + LOG_STD_REACH * spreads.tanh()
        unbounded = means + log_std.exp() * deviations
        log_slope = 2.0 * (math.log(2.0) - unbounded - torch.nn.functional.softplus(-2.0 * unbounded))  # of tanh
        entropy = (0.5 * deviations.square() + GAUSSIAN_CONSTANT + log_std + log_slope).mean()
        value = self._values(torch.cat([seen, unbounded.tanh()], dim=1))[0].mean()
        differentiate(-value - entropy_weight * muscles * entropy, [weights], [self._policy.gradient])
        return value.item(), entropy.item()

    def _values(self, inputs: torch.Tensor) -> tuple[torch.Tensor, list[torch.Tensor]]:
        """Return the critics' (2, B) values, and the weights that those depend on."""
        weights = [variable(critic.weights, self._device) for critic in self._critics]
        values = [forward(critic, own, inputs)[:, 0] for critic, own in zip(self._critics, weights, strict=True)]
        return torch.stack(values), weights
