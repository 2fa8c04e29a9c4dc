"""The steps of `reference.py`, with gradients derived by hand and compiled. A test holds the two equal."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from mtt import Floats, Indices
from mtt_plugins.agents.networks.backprop import Backprop, Passes
from mtt_plugins.agents.networks.mlp import BLOCK_ROWS
from mtt_plugins.agents.networks.optimiser import Optimising, require_finite, step
from mtt_plugins.agents.networks.plan import ALL_ROWS, gather, run
from mtt_plugins.agents.ppo.model import FIGURES, LARGEST_LOG_RATIO, Minibatches, Model, Samples
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.compiling import compiled

POLICY_LOSS, VALUE_LOSS, APPROX_KL, CLIPPED_SHARE = range(len(FIGURES))
WORTH_A_THREAD = 2_000_000  # rows times weights; a smaller minibatch is done before another thread has woken


class Loss(NamedTuple):
    """What the kernels need beside the networks and the samples."""

    log_std: Floats
    log_std_gradient: Floats
    clip: float
    value_clip: float
    value_weight: float
    entropy_weight: float


class FastDescent:
    def __init__(self, settings: PpoSettings, model: Model) -> None:
        self._model, self._max_norm = model, settings.max_grad_norm
        self._policy, self._value = Backprop(model.policy, BLOCK_ROWS), Backprop(model.value, BLOCK_ROWS)
        clips = settings.clip, settings.clip if settings.clip_value else math.inf
        self._loss = Loss(model.log_std, model.log_std_gradient, *clips, settings.value_weight, settings.entropy_weight)

    def __call__(self, samples: Samples, minibatches: Minibatches, rate: float, threads: int) -> Floats:
        """Make a step for each of K minibatches, and return their (K, 4) `FIGURES`. `threads` changes no result."""
        policy, value, loss, optimiser = self._policy.passes, self._value.passes, self._loss, self._model.optimiser
        figures = np.zeros((len(minibatches.bounds) - 1, len(FIGURES)))
        if threads == 1 or minibatches.bounds[1] * len(self._model.value.weights) < WORTH_A_THREAD:
            state = optimiser.optimising
            require_finite(_descend(policy, value, loss, state, samples, minibatches, rate, self._max_norm, figures))
            return figures
        with ThreadPoolExecutor(1) as helper:  # the two networks share nothing until the step
            for rows, described in zip(np.split(minibatches.rows, minibatches.bounds[1:-1]), figures, strict=True):
                of_value = helper.submit(_value_gradient, value, loss, samples, rows, described)
                _policy_gradient(policy, loss, samples, rows, described)
                of_value.result()
                optimiser.step(rate, self._max_norm)
        return figures


@compiled
def _descend(
    policy: Passes,
    value: Passes,
    loss: Loss,
    optimiser: Optimising,
    samples: Samples,
    minibatches: Minibatches,
    rate: float,
    max_norm: float,
    figures: Floats,
) -> bool:
    """The whole update in one call, so that it never waits for the GIL."""
    for index in range(len(figures)):
        rows = minibatches.rows[minibatches.bounds[index] : minibatches.bounds[index + 1]]
        _policy_gradient(policy, loss, samples, rows, figures[index])
        _value_gradient(value, loss, samples, rows, figures[index])
        if not step(optimiser, rate, max_norm):
            return False
    return True


@compiled
def _policy_gradient(network: Passes, loss: Loss, samples: Samples, rows: Indices, figures: Floats) -> None:
    """Overwrite the gradients of the policy and of its noise with those of the samples in `rows`."""
    actions, old_log_probs, advantages, means = samples.actions, samples.log_probs, samples.advantages, network.outputs
    count, muscles, low, high = len(rows), len(loss.log_std), 1.0 - loss.clip, 1.0 + loss.clip
    centre = variance = log_std_sum = policy_loss = divergence = clipped = 0.0
    for index in range(count):
        centre += advantages[rows[index]] / count
    for index in range(count):
        variance += (advantages[rows[index]] - centre) * (advantages[rows[index]] - centre) / count
    centre, scale = (centre, 1.0 / (math.sqrt(variance) + 1e-8)) if count > 1 else (0.0, 1.0)
    inverse_std, by_log_std = np.empty(muscles, dtype=np.float32), loss.log_std_gradient
    for muscle in range(muscles):
        inverse_std[muscle], by_log_std[muscle] = math.exp(-loss.log_std[muscle]), -loss.entropy_weight
        log_std_sum += loss.log_std[muscle]

    run(network.begin, ALL_ROWS)
    for start in range(0, count, BLOCK_ROWS):
        block = rows[start : start + BLOCK_ROWS]
        gather(samples.observations, block, network.inputs)
        run(network.forward, len(block))
        for index in range(len(block)):
            row, squares = block[index], 0.0
            for muscle in range(muscles):
                means[index, muscle] = deviation = (actions[row, muscle] - means[index, muscle]) * inverse_std[muscle]
                squares += deviation * deviation
            log_ratio = -0.5 * squares - log_std_sum - old_log_probs[row]
            lost = log_ratio > LARGEST_LOG_RATIO
            ratio, advantage = math.exp(LARGEST_LOG_RATIO if lost else log_ratio), (advantages[row] - centre) * scale
            limited_ratio = low if ratio < low else high if ratio > high else ratio
            plain, limited = -advantage * ratio, -advantage * limited_ratio
            by_log_prob = np.float32(0.0 if lost or plain < limited else plain / count)
            for muscle in range(muscles):
                deviation = means[index, muscle]
                by_log_std[muscle] += by_log_prob * (deviation * deviation - np.float32(1.0))
                means[index, muscle] = by_log_prob * deviation * inverse_std[muscle]
            policy_loss += limited if plain < limited else plain
            divergence += 0.5 * log_ratio * log_ratio
            clipped += ratio != limited_ratio
        for index in range(len(block) * muscles, means.size):  # the rest of a short last block adds nothing
            means.flat[index] = 0.0
        run(network.backward, ALL_ROWS)
    figures[POLICY_LOSS], figures[APPROX_KL] = policy_loss / count, divergence / count
    figures[CLIPPED_SHARE] = clipped / count


@compiled
def _value_gradient(network: Passes, loss: Loss, samples: Samples, rows: Indices, figures: Floats) -> None:
    """Overwrite the value network's gradient with that of the samples in `rows`."""
    values, old_values, returns, clip = network.outputs, samples.values, samples.returns, loss.value_clip
    count, squares = len(rows), 0.0
    run(network.begin, ALL_ROWS)
    for start in range(0, count, BLOCK_ROWS):
        block = rows[start : start + BLOCK_ROWS]
        gather(samples.observations, block, network.inputs)
        run(network.forward, len(block))
        for index in range(len(block)):
            row = block[index]
            error, change = values[index, 0] - returns[row], values[index, 0] - old_values[row]
            limited_error = old_values[row] + (clip if change > 0.0 else -clip) - returns[row]
            limited = abs(change) > clip and abs(limited_error) > abs(error)
            squares += limited_error * limited_error if limited else error * error
            values[index, 0] = 0.0 if limited else loss.value_weight * error / count
        for index in range(len(block), BLOCK_ROWS):
            values[index, 0] = 0.0
        run(network.backward, ALL_ROWS)
    figures[VALUE_LOSS] = 0.5 * squares / count
