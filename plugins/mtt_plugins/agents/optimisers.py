"""Gradient steps: torch's Adam, optionally with Muon for the hidden layers."""

import functools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

import mtt
from mtt_plugins.agents.states import copied

MOMENTUM = 0.9
NEWTON_SCHULZ, NEWTON_SCHULZ_STEPS = (3.4445, -4.7750, 2.0315), 5
ADAM_RMS = 0.2  # of Adam's usual step; Muon's is scaled to it, so that one rate serves both (arXiv 2502.16982)


class Muon(torch.optim.Optimizer):
    """Nesterov momentum, with each matrix's step orthogonalised (Jordan et al., 2024).

    torch has its own only from 2.9 on, and that works in bfloat16, which is slow on most CPUs.
    """

    def __init__(self, matrices: Iterable[Any], lr: float = 1e-3) -> None:
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            alike = defaultdict(list)  # matrices of one shape go through the iteration together
            for matrix in group["params"]:
                if matrix.grad is not None:
                    state = self.state[matrix] = self.state[matrix] or {"momentum": torch.zeros_like(matrix)}
                    momentum = state["momentum"].lerp_(matrix.grad, 1 - MOMENTUM)
                    alike[matrix.shape].append((matrix, matrix.grad.lerp(momentum, MOMENTUM)))
            for shape, pairs in alike.items():
                matrices, directions = zip(*pairs, strict=True)
                for matrix, direction in zip(matrices, orthogonalised(torch.stack(directions)), strict=True):
                    matrix.sub_(direction, alpha=group["lr"] * ADAM_RMS * math.sqrt(max(shape)))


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
    """

    def __init__(
        self,
        module: nn.Module,
        epsilon: float = 1e-8,
        muon: Collection[Tensor] = (),
        rate_factors: Mapping[str, float] | None = None,
    ) -> None:
        self._parameters, self._epsilon = dict(module.named_parameters()), epsilon
        self._for_muon, self._rate_factors = set(muon), rate_factors or {}
        self._saved: mtt.State = {}

    @functools.cached_property
    def _optimisers(self) -> dict[str, torch.optim.Optimizer]:
        """Made at the first step, since that imports torch's compiler: a second that mere acting should not pay."""
        groups: dict[str, dict[float, list[Tensor]]] = defaultdict(lambda: defaultdict(list))
        for name, weights in self._parameters.items():
            groups["muon" if weights in self._for_muon else "adam"][self._rate_factors.get(name, 1.0)].append(weights)
        optimisers: dict[str, torch.optim.Optimizer] = {}
        for kind, by_factor in groups.items():
            listed = [{"params": params, "rate_factor": factor} for factor, params in by_factor.items()]
            optimiser = Muon(listed) if kind == "muon" else torch.optim.Adam(listed, eps=self._epsilon, fused=True)
            optimisers[kind] = optimiser
            for name, moments in self._saved.get(kind, {}).items():
                weights = self._parameters[name]
                if (weights in self._for_muon) == (kind == "muon"):  # agent.optimiser may have changed
                    optimiser.state[weights] = {key: value.to(weights.device) for key, value in moments.items()}
        return optimisers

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
        for optimiser in self._optimisers.values():
            for group in optimiser.param_groups:
                group["lr"] = rate * group["rate_factor"]
            optimiser.step()

    def state_dict(self) -> mtt.State:
        if "_optimisers" not in vars(self):
            return copied(self._saved)
        named = self._parameters.items()
        return {
            kind: {name: copied(each.state[weights]) for name, weights in named if weights in each.state}
            for kind, each in self._optimisers.items()
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self._saved = copied(state)
        vars(self).pop("_optimisers", None)
