"""One update of PPO, from a batch of recorded steps to new weights. The loss is in `reference.py`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtt import Flags, Floats
from mtt_plugins.agents.ppo.model import FIGURES, Actor, Minibatches, Model, Samples
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.compiling import compiled

LARGEST_WEIGHT = 2.0  # of a step that an older policy played

Descent = Callable[[Samples, Minibatches, float, int], Floats]


class Batch(NamedTuple):
    """T steps of N arms."""

    observations: Floats  # (T, N, D)
    actions: Floats  # (T, N, muscles)
    rewards: Floats  # (T, N)
    terminated: Flags  # (T, N)
    truncated: Flags  # (T, N)
    cut: Flags  # (T, N) truncated, or in the last step: the next row does not go on from here
    after_cuts: Floats  # (cuts, D) the observations that followed there
    played_by: Actor | None  # None if the model itself played


class Update:
    def __init__(self, settings: PpoSettings, model: Model, descend: Descent) -> None:
        self._settings, self._model, self._descend = settings, model, descend

    def __call__(self, batch: Batch, progress: float, rng: np.random.Generator, threads: int) -> dict[str, float]:
        """Learn from `batch`, and return the metrics."""
        config, log_std = self._settings, self._model.log_std
        samples = self._samples(batch)
        rate = config.learning_rate * (1.0 - progress)
        figures = self._descend(samples, self._minibatches(len(samples.actions), rng), rate, threads)
        if config.final_log_std is not None:
            ceiling = (1.0 - progress) * config.initial_log_std + progress * config.final_log_std
            np.minimum(log_std, ceiling, out=log_std)
        return {
            **dict(zip(FIGURES, figures.mean(axis=0).tolist(), strict=True)),
            "explained_variance": float(
                1.0 - (samples.returns - samples.values).var() / (samples.returns.var() + 1e-8)
            ),
            "action_std": float(np.exp(log_std).mean()),
            "learning_rate": rate,
        }

    def _samples(self, batch: Batch) -> Samples:
        config, model, count = self._settings, self._model, batch.rewards.size
        raw, actions = batch.observations.reshape(count, -1), batch.actions.reshape(count, -1)
        model.normaliser.update(raw)
        observations = model.normaliser(raw)
        # One pass here replaces a pass at every control step.
        log_probs = model.log_probs(model.policy.predict(observations), actions)
        values: Floats = model.value.predict(observations).reshape(batch.rewards.shape)

        next_values = np.roll(values, -1, axis=0)
        next_values[batch.cut] = model.value.predict(model.normaliser(batch.after_cuts))[:, 0]
        rewards, ends = batch.rewards * config.reward_scale, (batch.terminated, batch.truncated)
        advantages = estimate_advantages(rewards, values, next_values, *ends, config.discount, config.gae_lambda)
        values, advantages, returns = values.ravel(), advantages.ravel(), (advantages + values).ravel()

        if batch.played_by is not None:
            # The clip stays centred on the present policy, and importance weights make up for the older one that
            # played: the decoupled objective of Hilton et al., arXiv 2110.00641.
            played = batch.played_by.log_probs(batch.played_by.mean(raw), actions)
            advantages = advantages * np.exp(np.minimum(log_probs - played, np.float32(np.log(LARGEST_WEIGHT))))
        return Samples(observations, actions, log_probs, values, advantages, returns)

    def _minibatches(self, count: int, rng: np.random.Generator) -> Minibatches:
        config = self._settings
        # A short last batch gets fewer minibatches, not smaller and noisier ones.
        in_an_epoch = min(max(count * config.minibatches // config.batch_steps, 1), config.minibatches, count)
        rows = np.concatenate([rng.permutation(count) for _ in range(config.epochs)])
        return Minibatches(rows, np.arange(config.epochs * in_an_epoch + 1) * count // in_an_epoch)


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
    advantages = np.empty(values.shape, dtype=np.float32)
    for arm in range(values.shape[1]):
        running = 0.0
        for step in range(len(values) - 1, -1, -1):
            future = 0.0 if terminated[step, arm] else discount * next_values[step, arm]
            carried = 0.0 if terminated[step, arm] or truncated[step, arm] else discount * gae_lambda * running
            running = rewards[step, arm] + future - values[step, arm] + carried
            advantages[step, arm] = running
    return advantages
