"""`agent=ppo`: proximal policy optimisation with a Gaussian policy, after PPO2 of OpenAI's baselines."""

from typing import Any

import numpy as np
import torch

import mtt
from mtt import Flags, Floats
from mtt_plugins.agents.networks.adam import Adam
from mtt_plugins.agents.networks.mlp import Mlp, torch_device
from mtt_plugins.agents.networks.normaliser import CLIP, Normaliser
from mtt_plugins.agents.ppo.gradients import FastGradients, Samples
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.compiling import compiled

FIGURES = ("policy_loss", "value_loss", "approx_kl", "clipped_share")
ROWS_IN_CACHE = 1024  # a forward pass over more rows than this leaves the processor's cache
_RECORDED = ("observation", "action", "reward", "next_observation", "terminated", "truncated")


class Ppo(mtt.Agent):
    def __init__(self, context: mtt.Context, **settings: Any) -> None:
        self.settings = config = mtt.configure(PpoSettings, settings, "agent")
        self._rng, self._device = context.rng, torch_device(context)
        sizes, muscles = [context.observation_size, *config.hidden], context.num_muscles
        # The small output gain starts the policy at "keep the pressures", so that the noise alone explores.
        self.policy = Mlp([*sizes, muscles], config.activation, 0.01, self._rng, self._device)
        self.value = Mlp([*sizes, 1], config.activation, 1.0, self._rng, self._device)
        self.log_std = torch.full((muscles,), config.initial_log_std, device=self._device, requires_grad=True)
        self.normaliser = Normaliser(context.observation_size)
        self._optimiser = Adam([self.policy.weights, self.value.weights, self.log_std], epsilon=1e-5)
        fast = config.gradients == "fast" and self._device.type == "cpu"
        self._fast = FastGradients(config, self.policy, self.value, self.log_std) if fast else None
        self._rollout: list[mtt.Transition] = []
        self._refresh()

    def act(self, observation: Floats, explore: bool) -> Floats:
        action = self.policy.predict(self.normaliser(observation))
        if explore:
            action += self._std * self._rng.standard_normal(action.shape, dtype=np.float32)
        return action

    def record(self, transition: mtt.Transition) -> None:
        if self._rollout and len(self._rollout[0].reward) != len(transition.reward):
            self._rollout = []  # resumed with another number of arms
        self._rollout.append(transition)

    def ready(self) -> bool:
        return bool(self._rollout) and len(self._rollout) * len(self._rollout[0].reward) >= self.settings.batch_steps

    def learn(self, progress: float) -> dict[str, float]:
        if not self._rollout:
            return {}
        config = self.settings
        samples = self._take_rollout()
        count = len(samples.actions)
        rate = config.learning_rate * (1.0 - progress)
        # A short last batch gets fewer minibatches, not smaller and noisier ones.
        minibatches = min(max(count * config.minibatches // config.batch_steps, 1), config.minibatches, count)
        figures = []
        for _ in range(config.epochs):
            for rows in np.array_split(self._rng.permutation(count), minibatches):
                minibatch = Samples(*(column.take(rows, axis=0) for column in samples))
                figures.append(self._fast(minibatch) if self._fast else self._autograd(minibatch))
                self._optimiser.step([rate, rate, rate * config.log_std_rate_factor], config.max_grad_norm)
        if config.final_log_std is not None:
            with torch.no_grad():
                self.log_std.clamp_(max=(1.0 - progress) * config.initial_log_std + progress * config.final_log_std)
        self._refresh()
        return {
            **dict(zip(FIGURES, np.mean(figures, axis=0).tolist(), strict=True)),
            "explained_variance": float(1.0 - samples.advantages.var() / (samples.returns.var() + 1e-8)),
            "action_std": float(self._std.mean()),
            "learning_rate": rate,
        }

    def loss(self, samples: Samples) -> tuple[torch.Tensor, tuple[torch.Tensor, ...]]:
        """Return one minibatch's loss, and the `FIGURES` that describe it."""
        config = self.settings
        observations, actions, old_log_probs, old_values, advantages, returns = (
            torch.from_numpy(column).to(self._device) for column in samples
        )
        if len(advantages) > 1:  # one sample has no spread
            advantages = (advantages - advantages.mean()) / (advantages.std(correction=0) + 1e-8)

        deviations = (actions - self.policy(observations)) / self.log_std.exp()
        log_ratio = -0.5 * deviations.square().sum(dim=1) - self.log_std.sum() - old_log_probs
        ratio = log_ratio.exp()
        limited_ratio = ratio.clamp(1.0 - config.clip, 1.0 + config.clip)
        policy_loss = torch.maximum(-advantages * ratio, -advantages * limited_ratio).mean()

        values = self.value(observations)[:, 0]
        errors = (values - returns).square()
        if config.clip_value:
            limited_values = old_values + (values - old_values).clamp(-config.clip, config.clip)
            errors = torch.maximum(errors, (limited_values - returns).square())
        value_loss = 0.5 * errors.mean()

        entropy = self.log_std.sum()  # up to a constant
        loss = policy_loss + config.value_weight * value_loss - config.entropy_weight * entropy
        return loss, (policy_loss, value_loss, 0.5 * log_ratio.square().mean(), (ratio != limited_ratio).float().mean())

    def mlp_policy(self) -> mtt.MlpPolicy:
        return mtt.MlpPolicy(
            self.normaliser.mean, self.normaliser.std, CLIP, self.policy.layers, self.policy.activation
        )

    def state_dict(self) -> mtt.State:
        return {
            "policy": self.policy.state_dict(),
            "value": self.value.state_dict(),
            "log_std": self.log_std.detach().cpu().clone(),
            "normaliser": self.normaliser.state_dict(),
            "optimiser": self._optimiser.state_dict(),
            # Not empty only on a real arm, whose strokes since the last update are too dear to lose.
            "rollout": [self._stacked(name) for name in _RECORDED] if self._rollout else [],
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        self._optimiser.load_state_dict(state["optimiser"])
        self._rollout = [mtt.Transition(*step) for step in zip(*state["rollout"], strict=True)]

    def load_policy(self, state: mtt.State) -> None:
        self.policy.load_state_dict(state["policy"])
        self.value.load_state_dict(state["value"])
        self.normaliser.load_state_dict(state["normaliser"])
        with torch.no_grad():
            self.log_std.copy_(state["log_std"])
        self._refresh()

    def _take_rollout(self) -> Samples:
        """Turn the T recorded steps of N arms into T·N samples."""
        raw, actions, rewards = self._stacked("observation"), self._stacked("action"), self._stacked("reward")
        terminated, truncated = self._stacked("terminated"), self._stacked("truncated")
        raw, actions = raw.reshape(rewards.size, -1), actions.reshape(rewards.size, -1)
        self.normaliser.update(raw)
        observations = self.normaliser(raw)
        # The weights have not changed since acting, so one pass here replaces a pass at every control step.
        means, values = self._predict("policy", observations), self._predict("value", observations)
        deviations = (actions - means) / self._std
        log_probs = -0.5 * np.einsum("ij,ij->i", deviations, deviations) - np.log(self._std).sum()

        values = values.reshape(rewards.shape)
        next_values = np.roll(values, -1, axis=0)
        for step in {len(rewards) - 1, *np.flatnonzero(truncated.any(axis=1)).tolist()}:
            next_values[step] = self.value.predict(self.normaliser(self._rollout[step].next_observation))[:, 0]
        self._rollout = []
        config = self.settings
        advantages = estimate_advantages(
            rewards * config.reward_scale,
            values,
            next_values,
            terminated,
            truncated,
            config.discount,
            config.gae_lambda,
        )
        return Samples(
            observations, actions, log_probs, values.ravel(), advantages.ravel(), (advantages + values).ravel()
        )

    def _predict(self, network: str, observations: Floats) -> Floats:
        forward = getattr(self._fast, network).forward if self._fast else getattr(self, network).predict
        starts = range(0, len(observations), ROWS_IN_CACHE)
        return np.concatenate([forward(observations[start : start + ROWS_IN_CACHE]).copy() for start in starts])

    def _autograd(self, samples: Samples) -> tuple[float, ...]:
        loss, figures = self.loss(samples)
        self.policy.weights.grad = self.value.weights.grad = self.log_std.grad = None
        loss.backward()
        return tuple(figure.item() for figure in figures)

    def _stacked(self, name: str) -> Any:
        return np.array([getattr(transition, name) for transition in self._rollout])

    def _refresh(self) -> None:
        self.policy.refresh()
        self.value.refresh()
        self._std = np.exp(self.log_std.detach().cpu().numpy())


@compiled
def estimate_advantages(
    rewards: Floats,
    values: Floats,
    next_values: Floats,
    terminated: Flags,
    truncated: Flags,
    discount: float,
    gae_lambda: float,
) -> Floats:
    """Generalised advantage estimation over (T, N) steps.

    A stroke that ran out of time bootstraps from its last observation, one that ended does not, and neither passes
    anything on to the stroke before it.
    """
    advantages, running = np.empty_like(values), np.zeros(values.shape[1])
    for step in range(len(values) - 1, -1, -1):
        for arm in range(values.shape[1]):
            future = 0.0 if terminated[step, arm] else discount * next_values[step, arm]
            carried = 0.0 if terminated[step, arm] or truncated[step, arm] else discount * gae_lambda * running[arm]
            running[arm] = rewards[step, arm] + future - values[step, arm] + carried
            advantages[step, arm] = running[arm]
    return advantages
