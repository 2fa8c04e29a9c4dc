"""What PPO learns, and what it learns from."""

import copy
from typing import NamedTuple

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.agents.networks.mlp import Mlp, count_weights
from mtt_plugins.agents.networks.normaliser import Normaliser
from mtt_plugins.agents.networks.optimiser import Optimiser
from mtt_plugins.agents.ppo.settings import PpoSettings

FIGURES = ("policy_loss", "value_loss", "approx_kl", "clipped_share")  # of each minibatch
# PPO's clip leaves the loss of a bad action unbounded. Beyond this, one sample would steer the step, or overflow it.
LARGEST_LOG_RATIO = 8.0


class Samples(NamedTuple):
    """B steps to learn from, float32. Log-probabilities leave out the Gaussian's constant, which cancels."""

    observations: Floats  # (B, D) normalised
    actions: Floats  # (B, muscles)
    log_probs: Floats  # (B,) under the policy before the update
    values: Floats  # (B,) the estimates before the update
    advantages: Floats  # (B,)
    returns: Floats  # (B,)


class Minibatches(NamedTuple):
    """Minibatch k of an update is made of the samples `rows[bounds[k] : bounds[k + 1]]`."""

    rows: Indices
    bounds: Indices


class Actor:
    """A Gaussian policy."""

    def __init__(self, normaliser: Normaliser, policy: Mlp, log_std: Floats) -> None:
        self.normaliser, self.policy, self.log_std = normaliser, policy, log_std

    def mean(self, observations: Floats) -> Floats:
        return self.policy.predict(self.normaliser(observations))

    def log_probs(self, means: Floats, actions: Floats) -> Floats:
        deviations = (actions - means) * np.exp(-self.log_std)
        return -0.5 * np.einsum("ij,ij->i", deviations, deviations) - self.log_std.sum()

    def frozen(self) -> "Actor":
        """Return a copy that learning does not change."""
        return copy.deepcopy(Actor(self.normaliser, self.policy, self.log_std))

    def state_dict(self) -> mtt.State:
        return {
            "policy": self.policy.state_dict(),
            "log_std": self.log_std.copy().view(mtt.AsTensor),
            "normaliser": self.normaliser.state_dict(),
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.policy.load_state_dict(state["policy"])
        self.normaliser.load_state_dict(state["normaliser"])
        self.log_std[:] = state["log_std"]


class Model(Actor):
    """The policy that learns, with the value network and their optimiser."""

    def __init__(self, settings: PpoSettings, observation_size: int, muscles: int, rng: np.random.Generator) -> None:
        policy_sizes, value_sizes = ([observation_size, *settings.hidden, outputs] for outputs in (muscles, 1))
        counts = count_weights(policy_sizes), count_weights(value_sizes), muscles
        self.optimiser = Optimiser(counts, epsilon=1e-5, rate_factors=(1.0, 1.0, settings.log_std_rate_factor))
        for_policy, for_value, (log_std, self.log_std_gradient) = self.optimiser.parts
        # The small output gain starts the policy at "keep the pressures", so that the noise alone explores.
        policy = Mlp(policy_sizes, settings.activation, for_policy).initialise(0.01, rng)
        self.value = Mlp(value_sizes, settings.activation, for_value).initialise(1.0, rng)
        log_std[:] = settings.initial_log_std
        super().__init__(Normaliser(observation_size), policy, log_std)
        if settings.optimiser == "muon":
            self.optimiser.use_muon(0, self.policy)
            self.optimiser.use_muon(1, self.value)
