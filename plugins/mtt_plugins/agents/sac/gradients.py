"""The gradients of the losses in `reference.py`, derived by hand. A test holds the two equal."""

import math
from collections.abc import Sequence

import numpy as np

from mtt import Floats
from mtt_plugins.agents.networks.backprop import Backprop
from mtt_plugins.agents.networks.mlp import Mlp

# The second half of the policy's outputs passes through tanh into this range of log standard deviations, -3 to 1.
LOG_STD_CENTRE, LOG_STD_REACH = -1.0, 2.0
GAUSSIAN_CONSTANT = 0.5 * math.log(2 * math.pi)


def draw_actions(outputs: Floats, noise: Floats) -> Floats:
    """Return (B, M) actions for M muscles from the policy's (B, 2 M) outputs and (B, M) standard normal noise."""
    muscles = noise.shape[1]
    std = np.exp(LOG_STD_CENTRE + LOG_STD_REACH * np.tanh(outputs[:, muscles:]))
    return np.tanh(outputs[:, :muscles] + std * noise)


class FastGradients:
    """The reference's two methods, for minibatches of `rows` rows."""

    def __init__(self, policy: Mlp, critics: Sequence[Mlp], rows: int) -> None:
        self._policy, self._critics = Backprop(policy, rows), [Backprop(critic, rows) for critic in critics]
        self._slopes = [Backprop(critic, rows, by_inputs=True) for critic in critics]

    def of_critics(self, inputs: Floats, targets: Floats) -> float:
        loss = 0.0
        for critic in self._critics:
            errors = _forward(critic, inputs)[:, 0] - targets
            loss += 0.5 * float(errors @ errors) / len(errors)
            _backward(critic, errors[:, None] / len(errors))
        return loss

    def of_policy(self, observations: Floats, noise: Floats, entropy_weight: float) -> tuple[float, float]:
        outputs, muscles = _forward(self._policy, observations), noise.shape[1]
        spreads = np.tanh(outputs[:, muscles:])
        log_std = LOG_STD_CENTRE + LOG_STD_REACH * spreads
        offsets = np.exp(log_std) * noise
        unbounded = outputs[:, :muscles] + offsets
        actions = np.tanh(unbounded)
        inputs = np.concatenate([observations, actions], axis=1)
        values = [float(_forward(critic, inputs).sum()) / len(inputs) for critic in self._slopes]
        slopes = [_backward(critic, 1.0)[:, -muscles:] for critic in self._slopes]

        by_unbounded = 2.0 * entropy_weight * actions - sum(slopes) / len(slopes) * (1.0 - actions * actions)
        by_spreads = (by_unbounded * offsets - entropy_weight) * LOG_STD_REACH * (1.0 - spreads * spreads)
        _backward(self._policy, np.concatenate([by_unbounded, by_spreads], axis=1) / len(noise))

        log_slope = 2.0 * (math.log(2.0) - np.abs(unbounded) - np.log1p(np.exp(-2.0 * np.abs(unbounded))))
        entropy = float((0.5 * noise * noise + log_std + log_slope).sum()) / noise.size + GAUSSIAN_CONSTANT
        return sum(values) / len(values), entropy


def _forward(network: Backprop, inputs: Floats) -> Floats:
    network.inputs[...] = inputs
    network.forward()
    return network.outputs


def _backward(network: Backprop, delta: Floats | float) -> Floats:
    network.outputs[...] = delta
    network.begin()
    network.backward()
    return network.inputs
