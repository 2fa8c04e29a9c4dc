"""The gradients of SAC's two losses, twice: by autograd, the reference, and by hand. A test holds them together.

Both classes overwrite the networks' `weights.grad`. Actions are in [-1, 1] here.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch

from mtt import Floats
from mtt_plugins.agents.networks.backprop import Backprop
from mtt_plugins.agents.networks.mlp import Mlp
from mtt_plugins.agents.networks.products import product

# The second half of the policy's outputs passes through tanh into this range of log standard deviations, -3 to 1.
LOG_STD_CENTRE, LOG_STD_REACH = -1.0, 2.0
_GAUSSIAN_CONSTANT = 0.5 * math.log(2 * math.pi)


def draw_actions(outputs: Floats, noise: Floats) -> Floats:
    """Return (B, M) actions for M muscles from the policy's (B, 2 M) outputs and (B, M) standard normal noise."""
    muscles = noise.shape[1]
    std = np.exp(LOG_STD_CENTRE + LOG_STD_REACH * np.tanh(outputs[:, muscles:]))
    return np.tanh(outputs[:, :muscles] + std * noise)


class AutogradGradients:
    def __init__(self, policy: Mlp, critics: Sequence[Mlp]) -> None:
        self._policy, self._critics = policy, critics

    def of_critics(self, inputs: Floats, targets: Floats) -> float:
        """Fit each critic to (B,) targets at (B, D + M) observations and actions. Return the loss."""
        errors = [critic(torch.from_numpy(inputs))[:, 0] - torch.from_numpy(targets) for critic in self._critics]
        loss = 0.5 * torch.stack(errors).square().mean(dim=1).sum()
        return self._differentiate(loss, self._critics)

    def of_policy(self, observations: Floats, noise: Floats, entropy_weight: float) -> tuple[float, float]:
        """Raise the critics' mean value plus the weighted entropy. Return that value, and the entropy per muscle."""
        muscles = noise.shape[1]
        seen, deviations = torch.from_numpy(observations), torch.from_numpy(noise)
        means, spreads = self._policy(seen).split(muscles, dim=1)
        log_std = LOG_STD_CENTRE + LOG_STD_REACH * spreads.tanh()
        unbounded = means + log_std.exp() * deviations
        log_slope = 2.0 * (math.log(2.0) - unbounded - torch.nn.functional.softplus(-2.0 * unbounded))  # of tanh
        entropy = (0.5 * deviations.square() + _GAUSSIAN_CONSTANT + log_std + log_slope).mean()
        inputs = torch.cat([seen, unbounded.tanh()], dim=1)
        value = torch.stack([critic(inputs) for critic in self._critics]).mean()
        self._differentiate(-value - entropy_weight * muscles * entropy, [self._policy])
        return value.item(), entropy.item()

    def _differentiate(self, loss: torch.Tensor, networks: Sequence[Mlp]) -> float:
        weights = [network.weights for network in networks]
        for each, gradient in zip(weights, torch.autograd.grad(loss, weights), strict=True):
            each.grad = gradient
        return loss.item()


class FastGradients:
    """The same two methods without autograd's bookkeeping. The networks must use ReLU."""

    def __init__(self, policy: Mlp, critics: Sequence[Mlp]) -> None:
        self._critics = critics
        self._policy_pass, self._critic_passes = Backprop(policy), [Backprop(critic) for critic in critics]

    def of_critics(self, inputs: Floats, targets: Floats) -> float:
        loss = 0.0
        for critic in self._critic_passes:
            errors = critic.forward(inputs)[:, 0] - targets
            loss += 0.5 * float(errors @ errors) / len(errors)
            critic.backward(errors[:, None] / len(errors))
        return loss

    def of_policy(self, observations: Floats, noise: Floats, entropy_weight: float) -> tuple[float, float]:
        outputs, muscles = self._policy_pass.forward(observations), noise.shape[1]
        spreads = np.tanh(outputs[:, muscles:])
        log_std = LOG_STD_CENTRE + LOG_STD_REACH * spreads
        offsets = np.exp(log_std) * noise
        unbounded = outputs[:, :muscles] + offsets
        actions = np.tanh(unbounded)
        inputs = np.concatenate([observations, actions], axis=1)
        values, slopes = zip(*(_value_and_slope(critic, inputs, muscles) for critic in self._critics), strict=True)

        by_unbounded = 2.0 * entropy_weight * actions - sum(slopes) / len(slopes) * (1.0 - actions * actions)
        by_spreads = (by_unbounded * offsets - entropy_weight) * LOG_STD_REACH * (1.0 - spreads * spreads)
        self._policy_pass.backward(np.concatenate([by_unbounded, by_spreads], axis=1) / len(noise))

        log_slope = 2.0 * (math.log(2.0) - np.abs(unbounded) - np.log1p(np.exp(-2.0 * np.abs(unbounded))))
        entropy = float((0.5 * noise * noise + log_std + log_slope).sum()) / noise.size + _GAUSSIAN_CONSTANT
        return sum(values) / len(values), entropy


def _value_and_slope(critic: Mlp, inputs: Floats, muscles: int) -> tuple[float, Floats]:
    """Return a critic's mean value at (B, D + M) inputs, and each row's (B, M) derivative by its action."""
    *hidden, (last_weight, last_bias) = critic.layers
    values = [inputs]
    for weight, bias in hidden:
        values.append(_times(values[-1], weight, bias))
    slope = last_weight.T
    for index in reversed(range(len(hidden))):
        weight = hidden[index][0] if index else hidden[0][0][-muscles:]
        slope = _times(slope * (values[index + 1] > 0.0), weight.T.copy())
    return float((values[-1] @ last_weight).sum() / len(inputs) + last_bias[0]), slope


def _times(left: Floats, right: Floats, bias: Floats | None = None) -> Floats:
    """Return left @ right, or with a bias the rectified layer."""
    out = np.empty((len(left), right.shape[1]), dtype=np.float32)
    product(left, right, out, bias, rectify=bias is not None)
    return out
