"""PPO's loss and its gradient steps, plainly: `agent.gradients=autograd`. A test holds `gradients.py` equal to it."""

import numpy as np
import torch

from mtt import Floats
from mtt_plugins.agents.networks.autograd import differentiate, forward, torch_device, variable
from mtt_plugins.agents.ppo.model import LARGEST_LOG_RATIO, Minibatches, Model, Samples
from mtt_plugins.agents.ppo.settings import PpoSettings


class ReferenceDescent:
    def __init__(self, settings: PpoSettings, model: Model, device: str) -> None:
        self._settings, self._model, self._device = settings, model, torch_device(device)

    def __call__(self, samples: Samples, minibatches: Minibatches, rate: float, threads: int) -> Floats:
        """Make a step for each of K minibatches, and return their (K, 4) `FIGURES`."""
        model, figures = self._model, []
        for rows in np.split(minibatches.rows, minibatches.bounds[1:-1]):
            variables = [variable(part.weights, self._device) for part in model.optimiser.parts]
            loss, described = self.loss(Samples(*(column[rows] for column in samples)), *variables)
            differentiate(loss, variables, [part.gradient for part in model.optimiser.parts])
            model.optimiser.step(rate, self._settings.max_grad_norm)
            figures.append([figure.item() for figure in described])
        return np.array(figures)

    def loss(
        self, samples: Samples, policy_weights: torch.Tensor, value_weights: torch.Tensor, log_std: torch.Tensor
    ) -> tuple[torch.Tensor, tuple[torch.Tensor, ...]]:
        """Return one minibatch's loss, and the `FIGURES` that describe it."""
        config = self._settings
        observations, actions, old_log_probs, old_values, advantages, returns = (
            torch.from_numpy(column).to(self._device) for column in samples
        )
        if len(advantages) > 1:  # one sample has no spread
            advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)

        deviations = (actions - forward(self._model.policy, policy_weights, observations)) / log_std.exp()
        log_ratio = -0.5 * deviations.square().sum(dim=1) - log_std.sum() - old_log_probs
        ratio = log_ratio.clamp(max=LARGEST_LOG_RATIO).exp()
        limited_ratio = ratio.clamp(1.0 - config.clip, 1.0 + config.clip)
        policy_loss = torch.maximum(-advantages * ratio, -advantages * limited_ratio).mean()

        values = forward(self._model.value, value_weights, observations)[:, 0]
        errors = (values - returns).square()
        if config.clip_value:
            limited_values = old_values + (values - old_values).clamp(-config.clip, config.clip)
            errors = torch.maximum(errors, (limited_values - returns).square())
        value_loss = 0.5 * errors.mean()

        entropy = log_std.sum()  # up to a constant
        loss = policy_loss + config.value_weight * value_loss - config.entropy_weight * entropy
        return loss, (policy_loss, value_loss, 0.5 * log_ratio.square().mean(), (ratio != limited_ratio).float().mean())
