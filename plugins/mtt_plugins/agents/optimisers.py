"""Gradient steps: torch's Adam, optionally with Muon for the hidden layers.

They use torch.optim's functions. Its classes import torch's compiler, which takes over a second and 70 MB.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.adam import adam

import mtt
from mtt_plugins.agents.states import copied

MOMENTUM = 0.9
NEWTON_SCHULZ, NEWTON_SCHULZ_STEPS = (3.4445, -4.7750, 2.0315), 5
ADAM_RMS = 0.2  # of Adam's usual step; Muon's is scaled to it, so that one rate serves both (arXiv 2502.16982)
ADAM: dict[str, Any] = {
    "beta1": 0.9,
    "beta2": 0.999,
    "weight_decay": 0.0,
    "amsgrad": False,
    "maximize": False,
    "fused": True,
}


def muon(
    matrices: Sequence[Tensor], gradients: Sequence[Tensor], momenta: Sequence[Tensor], rate: float, decay: float
) -> None:
    """Step matrices of one shape by their orthogonalised Nesterov momentum (Jordan et al., 2024).

    torch has its own only from 2.9 on, and that works in bfloat16, which is slow on most CPUs.
    """
    pairs = zip(gradients, momenta, strict=True)
    directions = torch.stack([each.lerp(momentum.lerp_(each, 1 - MOMENTUM), MOMENTUM) for each, momentum in pairs])
    for matrix, direction in zip(matrices, orthogonalised(directions), strict=True):
        matrix.mul_(1.0 - rate * decay).sub_(direction, alpha=rate * ADAM_RMS * math.sqrt(max(matrix.shape)))


def orthogonalised(matrices: Tensor) -> Tensor:
    """Bring the singular values of (B, rows, columns) matrices near 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalised(matrices.mT).mT
    a, b, c = NEWTON_SCHULZ
    x = matrices.hardshrink(1e-18)  # a dead unit's momentum decays into subnormal numbers, which are slow
    x = x / x.norm(dim=(1, 2), keepdim=True).clamp(min=1e-15)
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = torch.bmm(x, x.mT)
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


def hidden_matrices(network: nn.Module) -> list[nn.Parameter]:
    """Return the weights that suit Muon: every matrix but the last, which is taken for the output layer."""
    return [weights for weights in network.parameters() if weights.ndim == 2][:-1]


class Optimiser:
    """Steps all parameters of `module`, and saves their moments by name.

    Args:
        muon: The parameters that Muon takes. Adam has the rest.
        rate_factors: By a parameter's name, how many times faster it learns.
        weight_decay: Of Muon's parameters: each step shrinks them by this share of its rate.
    """

    def __init__(
        self,
        module: nn.Module,
        epsilon: float = 1e-8,
        muon: Collection[Tensor] = (),
        rate_factors: Mapping[str, float] | None = None,
        weight_decay: float = 0.0,
    ) -> None:
        self._parameters, self._epsilon, self._weight_decay = dict(module.named_parameters()), epsilon, weight_decay
        self._rate_factors, for_muon = rate_factors or {}, set(muon)
        self._kinds = {name: "muon" if weights in for_muon else "adam" for name, weights in self._parameters.items()}
        self._moments: dict[str, dict[str, Tensor]] = {}

    def step(self, loss: Tensor, rate: float, max_norm: float | None = None) -> None:
        """Move the parameters against the gradient of `loss`, after limiting its norm."""
        parameters = [weights for weights in self._parameters.values() if weights.requires_grad]
        for weights in parameters:
            weights.grad = None
        loss.backward(inputs=parameters)
        size = loss if max_norm is None else nn.utils.clip_grad_norm_(parameters, max_norm, foreach=loss.is_cpu or None)
        if not math.isfinite(size.item()):
            raise mtt.MttError(
                "The learner's gradient is not finite, so the update was not made. "
                "Lower agent.learning_rate or agent.reward_scale."
            )
        groups = defaultdict(list)  # of those that one call can step
        for name, weights in self._parameters.items():
            if weights.grad is not None:
                shape = weights.shape if self._kinds[name] == "muon" else None
                groups[shape, self._rate_factors.get(name, 1.0)].append(
                    (weights, weights.grad, *self._moments_of(name))
                )
        with torch.no_grad():
            for (shape, factor), group in groups.items():
                tensors, gradients, means, *more = map(list, zip(*group, strict=True))
                if shape is None:
                    adam(tensors, gradients, means, more[0], [], more[1], lr=rate * factor, eps=self._epsilon, **ADAM)
                else:
                    muon(tensors, gradients, means, rate * factor, self._weight_decay)

    def state_dict(self) -> mtt.State:
        state: mtt.State = {}
        for name, moments in self._moments.items():
            state.setdefault(self._kinds[name], {})[name] = copied(moments)
        return state

    def load_state_dict(self, state: mtt.State) -> None:
        self._moments = {
            name: {key: value.to(self._parameters[name].device, copy=True) for key, value in state[kind][name].items()}
            for name, kind in self._kinds.items()
            if name in state.get(kind, ())  # agent.optimiser may have changed
        }

    def _moments_of(self, name: str) -> list[Tensor]:
        weights, moments = self._parameters[name], self._moments.setdefault(name, {})
        keys = ("momentum",) if self._kinds[name] == "muon" else ("exp_avg", "exp_avg_sq", "step")
        if not moments:
            moments |= {key: weights.new_zeros(() if key == "step" else weights.shape) for key in keys}
        return [moments[key] for key in keys]
