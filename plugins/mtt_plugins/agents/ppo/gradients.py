"""The gradients of `Ppo.loss`, derived by hand. A test holds them against autograd's."""

import math
from typing import NamedTuple

import numpy as np
import torch

from mtt import Floats
from mtt_plugins.agents.networks.backprop import Backprop
from mtt_plugins.agents.networks.mlp import Mlp
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.compiling import compiled


class Samples(NamedTuple):
    """B steps to learn from, float32. Log-probabilities leave out the Gaussian's constant, which cancels."""

    observations: Floats  # (B, D) normalised
    actions: Floats  # (B, muscles)
    log_probs: Floats  # (B,) under the policy that acted
    values: Floats  # (B,) its estimates
    advantages: Floats  # (B,)
    returns: Floats  # (B,)


class FastGradients:
    def __init__(self, settings: PpoSettings, policy: Mlp, value: Mlp, log_std: torch.Tensor) -> None:
        self._settings = settings
        self.policy, self.value = Backprop(policy), Backprop(value)
        log_std.grad = torch.zeros_like(log_std)
        self._log_std, self._log_std_gradient = log_std.detach().numpy(), log_std.grad.numpy()

    def __call__(self, samples: Samples) -> tuple[float, ...]:
        """Overwrite the agent's gradients with those of one minibatch, and return the figures of `Ppo.loss`."""
        settings = self._settings
        means = self.policy.forward(samples.observations)
        policy_loss, divergence, clipped = _policy_derivatives(
            means, self._log_std, samples.actions, samples.log_probs, samples.advantages, settings.clip,
            self._log_std_gradient,
        )  # fmt: skip
        self._log_std_gradient -= settings.entropy_weight
        self.policy.backward(means)

        values = self.value.forward(samples.observations)
        clip = settings.clip if settings.clip_value else math.inf
        value_loss = _value_derivatives(values, samples.values, samples.returns, clip, settings.value_weight)
        self.value.backward(values)
        return policy_loss, value_loss, divergence, clipped


@compiled
def _policy_derivatives(
    means: Floats,
    log_std: Floats,
    actions: Floats,
    old_log_probs: Floats,
    advantages: Floats,
    clip: float,
    log_std_gradient: Floats,
) -> tuple[float, float, float]:
    """Replace (B, M) `means` by the loss's derivative by them; return the loss, the KL estimate and clipped share."""
    count, muscles = means.shape
    centre, scale = (advantages.mean(), 1.0 / (advantages.std() + 1e-8)) if count > 1 else (0.0, 1.0)
    inverse_std, log_std_sum = np.exp(-log_std), log_std.sum()
    by_log_std = np.zeros(muscles)
    loss = divergence = clipped = 0.0
    for row in range(count):
        squares = 0.0
        for muscle in range(muscles):
            means[row, muscle] = (actions[row, muscle] - means[row, muscle]) * inverse_std[muscle]
            squares += means[row, muscle] ** 2
        log_ratio = -0.5 * squares - log_std_sum - old_log_probs[row]
        ratio, advantage = math.exp(log_ratio), (advantages[row] - centre) * scale
        plain, limited = -advantage * ratio, -advantage * min(max(ratio, 1.0 - clip), 1.0 + clip)
        by_log_prob = plain / count if plain >= limited else 0.0
        for muscle in range(muscles):
            deviation = means[row, muscle]
            by_log_std[muscle] += by_log_prob * (deviation * deviation - 1.0)
            means[row, muscle] = by_log_prob * deviation * inverse_std[muscle]
        loss += max(plain, limited)
        divergence += 0.5 * log_ratio**2
        clipped += abs(ratio - 1.0) > clip
    log_std_gradient[:] = by_log_std
    return loss / count, divergence / count, clipped / count


@compiled
def _value_derivatives(values: Floats, old_values: Floats, returns: Floats, clip: float, weight: float) -> float:
    """Replace (B, 1) `values` by the weighted loss's derivative by them, and return the unweighted loss."""
    count, loss = len(values), 0.0
    for row in range(count):
        error, change = values[row, 0] - returns[row], values[row, 0] - old_values[row]
        limited_error = old_values[row] + min(max(change, -clip), clip) - returns[row]
        limited = abs(change) > clip and limited_error**2 > error**2
        loss += 0.5 * (limited_error if limited else error) ** 2
        values[row, 0] = 0.0 if limited else weight * error / count
    return loss / count
