"""Adam with a limit on the gradient's norm, over a few flat tensors.

`torch.optim.Adam` imports torch's compiler on first use, which takes longer than a short run, and on networks this
small its Python wrapping costs many times the arithmetic. A test holds this one against it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

import mtt
from mtt import Floats
from mtt_plugins.compiling import compiled

FIRST_DECAY, SECOND_DECAY = 0.9, 0.999
SMALLEST_MOMENT = 1e-30  # a dead unit's moments would otherwise decay into subnormal numbers, which are slow


class Adam:
    def __init__(self, parameters: Sequence[torch.Tensor], epsilon: float) -> None:
        self._parameters, self._epsilon = list(parameters), epsilon
        self._moments = [torch.zeros(2, len(parameter), device=parameter.device) for parameter in parameters]
        self._steps = 0
        self._on_cpu = parameters[0].device.type == "cpu"
        self._views = [
            (self._view(parameter), *self._view(moments))
            for parameter, moments in zip(parameters, self._moments, strict=True)
        ]

    def step(self, rates: Sequence[float], max_norm: float = math.inf) -> None:
        """Move each parameter along its `.grad` at its own learning rate, after limiting the joint norm."""
        gradients = [self._view(parameter.grad) for parameter in self._parameters if parameter.grad is not None]
        norm = math.sqrt(sum(float(gradient @ gradient) for gradient in gradients))
        if not math.isfinite(norm):
            raise mtt.MttError(
                "The learner's gradient is not finite, so the update was not made. "
                "Lower agent.learning_rate or agent.reward_scale."
            )
        self._steps += 1
        scale = min(max_norm / (norm + 1e-6), 1.0)
        # The moments start at zero; these two factors undo that bias.
        first_share, second_root = 1.0 - FIRST_DECAY**self._steps, math.sqrt(1.0 - SECOND_DECAY**self._steps)
        move: Any = _move_array if self._on_cpu else move_tensor
        for views, gradient, rate in zip(self._views, gradients, rates, strict=True):
            move(*views, gradient, scale, rate * second_root / first_share, self._epsilon * second_root)

    def state_dict(self) -> mtt.State:
        return {"steps": self._steps, "moments": [moments.cpu().clone() for moments in self._moments]}

    def load_state_dict(self, state: mtt.State) -> None:
        self._steps = state["steps"]
        for moments, saved in zip(self._moments, state["moments"], strict=True):
            moments.copy_(saved)

    def _view(self, tensor: torch.Tensor) -> Any:
        return tensor.detach().numpy() if self._on_cpu else tensor.detach()


def move_tensor(
    weights: Any, first: Any, second: Any, gradient: Any, scale: float, rate: float, epsilon: float
) -> None:
    first.lerp_(scale * gradient, 1.0 - FIRST_DECAY)
    second.lerp_((scale * gradient).square(), 1.0 - SECOND_DECAY)
    weights -= rate * first / (second.sqrt() + epsilon)


@compiled
def _move_array(
    weights: Floats, first: Floats, second: Floats, gradient: Floats, scale: float, rate: float, epsilon: float
) -> None:
    for index in range(len(weights)):
        value = np.float32(scale) * gradient[index]
        mean = first[index] + np.float32(1.0 - FIRST_DECAY) * (value - first[index])
        square = second[index] + np.float32(1.0 - SECOND_DECAY) * (value * value - second[index])
        first[index] = mean if abs(mean) > np.float32(SMALLEST_MOMENT) else np.float32(0.0)
        second[index] = square if square > np.float32(SMALLEST_MOMENT) else np.float32(0.0)
        weights[index] -= np.float32(rate) * mean / (np.sqrt(square) + np.float32(epsilon))
