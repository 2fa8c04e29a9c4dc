"""Adam with a limit on the gradient's norm, over a few flat tensors.

It calls the fused kernel that `torch.optim.Adam` calls. That class imports torch's compiler on first use, which takes
longer than a short run, and its Python wrapping costs more than the step itself on networks this small.
"""

import math
from collections.abc import Sequence

import torch
from torch.optim.adam import adam

import mtt


class Adam:
    def __init__(self, parameters: Sequence[torch.Tensor], epsilon: float) -> None:
        self._parameters, self._epsilon = list(parameters), epsilon
        self._moments = {
            "first": [torch.zeros_like(parameter) for parameter in parameters],
            "second": [torch.zeros_like(parameter) for parameter in parameters],
            "steps": [torch.zeros((), device=parameter.device) for parameter in parameters],
        }

    def step(self, rates: Sequence[float], max_norm: float = math.inf) -> None:
        """Move each parameter along its `.grad` at its own learning rate, after limiting the joint norm."""
        gradients = [parameter.grad for parameter in self._parameters if parameter.grad is not None]
        norm = math.sqrt(sum(torch.dot(gradient, gradient).item() for gradient in gradients))
        if not math.isfinite(norm):
            raise mtt.MttError(
                "The learner's gradient is not finite, so the update was not made. "
                "Lower agent.learning_rate or agent.reward_scale."
            )
        # The kernel divides the gradients by this as it reads them.
        excess = torch.tensor(norm / max_norm, device=gradients[0].device) if norm > max_norm else None
        with torch.no_grad():
            for parameter, gradient, first, second, steps, rate in zip(
                self._parameters, gradients, *self._moments.values(), rates, strict=True
            ):
                adam(
                    [parameter], [gradient], [first], [second], [], [steps], fused=True, grad_scale=excess, lr=rate,
                    beta1=0.9, beta2=0.999, eps=self._epsilon, weight_decay=0.0, amsgrad=False, maximize=False,
                )  # fmt: skip

    def state_dict(self) -> mtt.State:
        return {name: [tensor.cpu().clone() for tensor in tensors] for name, tensors in self._moments.items()}

    def load_state_dict(self, state: mtt.State) -> None:
        for name, tensors in self._moments.items():
            for tensor, saved in zip(tensors, state[name], strict=True):
                tensor.copy_(saved)
