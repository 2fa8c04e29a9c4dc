"""What PPO learns: a Gaussian policy, and a critic that estimates values."""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

import mtt
from mtt import Floats
from mtt_plugins.agents import states
from mtt_plugins.agents.networks import Feedforward, History, Normaliser, Recurrent, described, mlp
from mtt_plugins.agents.ppo.one_arm import OneArm
from mtt_plugins.agents.ppo.settings import PpoSettings


class Policy(nn.Module):
    """Maps (T, N, D) raw observations and the (N, S) state before them to mean actions and the state after."""

    def __init__(self, context: mtt.Context, config: PpoSettings) -> None:
        super().__init__()
        size, muscles = context.observation_size, context.num_muscles
        self.normaliser = Normaliser(size)
        self.network, self.state_size = _network(context, config, size * config.history, muscles)
        self.recurrent = self.state_size > 0
        if config.history > 1:
            self.network = history = History(self.network, self.state_size, size, config.history)
            self.state_size = history.state_size
        self.log_std = nn.Parameter(torch.full((muscles,), config.initial_log_std))

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self.network(self.normaliser(observations), state)

    def log_probs(self, means: Tensor, actions: Tensor) -> Tensor:
        """Without the Gaussian's constant, which cancels in every ratio."""
        return -0.5 * ((actions - means) * (-self.log_std).exp()).square().sum(dim=-1) - self.log_std.sum()


class Snapshot:
    """A copy of a policy that learning does not change. It acts on the CPU, where that is quickest."""

    def __init__(self, policy: Policy, num_arms: int) -> None:
        self.num_arms = num_arms  # that it will mostly play
        self.policy = copy.deepcopy(policy).cpu().requires_grad_(False).eval()
        self.take(policy.state_dict())

    def take(self, weights: mtt.State) -> None:
        """Become a copy of the policy with these weights."""
        policy, network = self.policy, self.policy.network
        states.load(policy, weights)
        self.weights = states.as_arrays(weights)
        self.std: Floats = policy.log_std.exp().numpy()
        # torch spends much of a small network's time dispatching, so plain layers are run by numpy.
        self.plain = described(policy.normaliser, network.layers) if type(network) is Feedforward else None
        self._one_arm = None
        if self.num_arms == 1 and (type(network) is Feedforward or type(network) is Recurrent):
            self._one_arm = OneArm(policy.normaliser, network)

    def __call__(self, observation: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Map (N, D) observations and the (N, S) state before them to mean actions and the state after."""
        if self._one_arm is not None and (np.shape(observation), state.shape) == self._one_arm.shapes:
            return self._one_arm(observation, state)
        if self.plain is not None:
            return self.plain(np.asarray(observation, dtype=np.float32)), state
        with torch.inference_mode():
            observations = torch.from_numpy(np.array(observation, dtype=np.float32, ndmin=3))
            means, after = self.policy(observations, torch.from_numpy(state.copy()))
        return means.numpy()[0], after.numpy()


class Critic(nn.Module):
    """Maps (B, inputs) to (B,) values. It sees the observation, the policy's state, and then `critic_observation`."""

    def __init__(self, config: PpoSettings, shared_size: int, own_size: int) -> None:
        super().__init__()
        self.shared_size = shared_size
        self.normaliser = Normaliser(own_size) if own_size else None
        self.layers = mlp([shared_size + own_size, *(config.critic_hidden or config.hidden), 1], config.activation, 1.0)

    def forward(self, inputs: Tensor) -> Tensor:
        return self.layers(inputs).squeeze(1)

    def adapted(self, saved: mtt.State) -> mtt.State:
        """Fit the state of a critic with other parts to this one, whose own parts then start with no effect."""
        state = self.state_dict() | {name: value for name, value in saved.items() if name.startswith("layers.")}
        first = torch.zeros_like(self.get_parameter("layers.0.weight"))
        first[:, : self.shared_size] = saved["layers.0.weight"][:, : self.shared_size]
        return state | {"layers.0.weight": first}


def _network(context: mtt.Context, config: PpoSettings, inputs: int, outputs: int) -> tuple[nn.Module, int]:
    """Build the policy's network, and return it with the size of its state, once it has kept the hook's contract."""
    name, known = config.network or ("gru" if config.memory == "gru" else "mlp"), context.registry.names("network")
    if name not in known:
        raise mtt.ConfigError(
            f"agent.network is {name!r}, which no installed plugin offers. Choose from: {', '.join(known)}."
        )
    given = {"hidden": config.hidden, "activation": config.activation, "memory_size": config.memory_size}
    factory, own = context.registry.factory("network", name), replace(context, kind="network")
    network = mtt.configure(factory, {}, "agent.network", inputs=inputs, outputs=outputs, context=own, **given)
    try:
        with torch.no_grad():
            means, state = network(torch.zeros(2, 3, inputs), torch.zeros(3, network.state_size))
        if (means.shape, state.shape) != ((2, 3, outputs), (3, network.state_size)):
            raise ValueError(f"for T=2 and N=3 it gave the shapes {tuple(means.shape)} and {tuple(state.shape)}")
    except (AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise mtt.PluginError(
            f"{context.registry.describe('network', name)} failed: {error}. It must have a state_size, S, and map "
            f"(T, N, {inputs}) observations and an (N, S) state to (T, N, {outputs}) means and the next state."
        ) from error
    return network, network.state_size
