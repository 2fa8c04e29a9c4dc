"""One update of PPO, from a batch of recorded steps to new weights."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from mtt import Floats
from mtt_plugins.agents.optimisers import Optimiser, hidden_matrices
from mtt_plugins.agents.ppo.batches import Batch, Experience, Sequences, estimate_advantages
from mtt_plugins.agents.ppo.model import Critic, Policy
from mtt_plugins.agents.ppo.settings import PpoSettings

FIGURES = ("policy_loss", "value_loss", "approx_kl", "clipped_share")  # of each minibatch
LARGEST_WEIGHT = 2.0  # of a step that an older policy played
# PPO's clip leaves the loss of a bad action unbounded. Beyond this, one sample would steer the step, or overflow it.
LARGEST_LOG_RATIO = 8.0
MEAN_LIMIT_WEIGHT = 0.1


class Samples(NamedTuple):
    """B decisions to learn from."""

    critic_inputs: Tensor  # (B, inputs) normalised
    actions: Tensor  # (B, muscles)
    log_probs: Tensor  # (B,) under the policy before the update
    values: Tensor  # (B,) the estimates before the update
    advantages: Tensor  # (B,)
    returns: Tensor  # (B,)
    weights: Tensor  # (B,) importance weights, which are 1 unless an older policy played


class Learner(nn.Module):
    def __init__(self, config: PpoSettings, policy: Policy, critic: Critic, device: torch.device) -> None:
        super().__init__()
        self.config, self.policy, self.critic, self.device = config, policy.to(device), critic.to(device), device
        muon = [*hidden_matrices(policy), *hidden_matrices(critic)] if config.optimiser == "muon" else []
        factors = {f"critic.{name}": config.critic_rate_factor for name, _ in critic.named_parameters()}
        factors["policy.log_std"] = config.log_std_rate_factor
        self.optimiser = Optimiser(self, 1e-5, muon, factors, config.weight_decay)

    def update(
        self, experience: Experience, played_by: Policy | None, progress: float, rng: np.random.Generator
    ) -> dict[str, float]:
        """Learn, and return the metrics. `played_by` is None if the present policy played."""
        config, policy, (decisions, span, steps, every_step) = self.config, self.policy, experience
        seen = (decisions, 1, 1) if every_step is None else (every_step, span, config.sequence_steps)
        sequences = Sequences(*seen, self.device)
        observations, samples = self._prepare(decisions, span, sequences, played_by)
        rate, figures = config.learning_rate * (1.0 - progress), []
        # A short last batch gets fewer minibatches, not smaller and noisier ones.
        minibatches = min(max(steps * config.minibatches // config.batch_steps, 1), config.minibatches, sequences.count)
        for _ in range(config.epochs):
            for chosen in torch.from_numpy(rng.permutation(sequences.count)).to(self.device).tensor_split(minibatches):
                rows, means = sequences.unroll(policy.network, observations, chosen)
                loss, described = self.loss(means, Samples(*(column.index_select(0, rows) for column in samples)))
                self.optimiser.step(loss, rate, config.max_grad_norm)
                figures.append(described)
        log_std = policy.log_std.detach()
        if config.final_log_std is not None:
            log_std.clamp_(max=(1.0 - progress) * config.initial_log_std + progress * config.final_log_std)
        unexplained = (samples.returns - samples.values).var(correction=0) / (samples.returns.var(correction=0) + 1e-8)
        return {
            **dict(zip(FIGURES, torch.stack(figures).mean(dim=0).tolist(), strict=True)),
            "explained_variance": 1.0 - unexplained.item(),
            "action_std": log_std.exp().mean().item(),
            "largest_action": float(np.abs(decisions["action"]).max()),
            "learning_rate": rate,
        }

    def loss(self, means: Tensor, samples: Samples) -> tuple[Tensor, Tensor]:
        """Return the loss of a minibatch, for which the policy now gives `means`, and the `FIGURES` of it."""
        config, advantages = self.config, samples.advantages
        if len(advantages) > 1:  # one sample has no spread
            advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)
        # The weights come last, or centring would give an advantage to the very steps that they discount.
        advantages = advantages * samples.weights

        log_ratio = self.policy.log_probs(means, samples.actions) - samples.log_probs
        ratio = log_ratio.clamp(max=LARGEST_LOG_RATIO).exp()
        clipped_ratio = ratio.clamp(1.0 - config.clip, 1.0 + config.clip)
        policy_loss = -torch.minimum(advantages * ratio, advantages * clipped_ratio).mean()

        values = self.critic(samples.critic_inputs)
        errors = (values - samples.returns).square()
        if config.clip_value:
            clipped_values = samples.values + (values - samples.values).clamp(-config.clip, config.clip)
            errors = torch.maximum(errors, (clipped_values - samples.returns).square())
        value_loss = 0.5 * errors.mean()

        entropy = self.policy.log_std.sum()  # up to a constant
        loss = policy_loss + config.value_weight * value_loss - config.entropy_weight * entropy
        if config.mean_limit is not None:
            # Once a muscle is at its limit, all larger actions earn the same. Only noise then moves their mean, and
            # Adam and Muon take full steps on noise, so it would wander off.
            excess = nn.functional.softshrink(means, config.mean_limit)
            loss = loss + MEAN_LIMIT_WEIGHT * excess.square().sum() / len(means)
        with torch.no_grad():
            approx_kl = 0.5 * (samples.weights * log_ratio.square()).mean()
            clipped_share = (ratio != clipped_ratio).float().mean()
            return loss, torch.stack([policy_loss, value_loss, approx_kl, clipped_share])

    @torch.no_grad()
    def _prepare(
        self, batch: Batch, span: int, sequences: Sequences, played_by: Policy | None
    ) -> tuple[Tensor, Samples]:
        """Update the normalisers. Return the sequences' normalised observations, and the decisions as samples."""
        config, policy, shape = self.config, self.policy, batch["reward"].shape
        steps = {name: values.reshape(batch["reward"].size, *values.shape[2:]) for name, values in batch.items()}
        policy.normaliser.update(steps["observation"])
        if self.critic.normaliser is not None:
            self.critic.normaliser.update(steps["critic_observation"])

        # A step's successor is in the next row, unless time ran out or the batch ends there.
        inputs, cut = self._critic_inputs(steps, "", slice(None)), batch["truncated"].copy()
        cut[-1] = True
        values = torch.cat([self.critic(part) for part in inputs.tensor_split(config.minibatches)])
        table = values.numpy(force=True).reshape(shape)
        next_values = np.roll(table, -1, axis=0)
        next_values[cut] = self.critic(self._critic_inputs(steps, "next_", cut.ravel())).numpy(force=True)
        rewards, ends = batch["reward"] * config.reward_scale, (batch["terminated"], batch["truncated"])
        fading = config.discount**span, config.gae_lambda**span
        advantages = self._tensor(estimate_advantages(rewards, table, next_values, *ends, *fading).ravel())
        actions = self._tensor(steps["action"])

        def log_probs_of(player: Policy, observations: Tensor) -> Tensor:
            means = torch.empty_like(actions)
            for chosen in torch.arange(sequences.count, device=self.device).chunk(config.minibatches):
                means.index_copy_(0, *sequences.unroll(player.network, observations, chosen))
            return player.log_probs(means, actions)

        observations = policy.normaliser(sequences.observations)
        log_probs, weights = log_probs_of(policy, observations), torch.ones_like(values)
        if played_by is not None:
            # The clip stays centred on the present policy, and importance weights make up for the older one that
            # played: the decoupled objective of Hilton et al., arXiv 2110.00641.
            played = log_probs_of(played_by, played_by.normaliser(sequences.observations))
            weights = (log_probs - played).exp().clamp(max=LARGEST_WEIGHT)
        return observations, Samples(inputs, actions, log_probs, values, advantages, advantages + values, weights)

    def _critic_inputs(self, steps: Batch, prefix: str, rows: Any) -> Tensor:
        columns = [self.policy.normaliser(self._tensor(steps[f"{prefix}observation"][rows]))]
        if self.policy.state_size:
            columns.append(self._tensor(steps[f"{prefix}episode_state"][rows]))
        if self.critic.normaliser is not None:
            columns.append(self.critic.normaliser(self._tensor(steps[f"{prefix}critic_observation"][rows])))
        return torch.cat(columns, dim=1) if len(columns) > 1 else columns[0]

    def _tensor(self, values: Floats) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float32, device=self.device)
