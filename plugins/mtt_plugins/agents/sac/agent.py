"""`agent=sac`: soft actor-critic (Haarnoja et al., arXiv 1812.05905), adapted to 10 ms steps and sparse rewards.

docs/guides/sample-efficiency.md lists where it departs from the textbook, and why.
"""

import copy
import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt
from torch import Tensor, nn

import mtt
from mtt import Floats
from mtt_plugins.agents import resources, states
from mtt_plugins.agents.networks import HiddenSizes, Normaliser, described, mlp
from mtt_plugins.agents.optimisers import Optimiser
from mtt_plugins.agents.sac.replay_buffer import ReplayBuffer, Trajectories
from mtt_plugins.agents.sac.stroke_collector import Stroke, StrokeCollector

LOG_STD_CENTRE, LOG_STD_REACH = -1.0, 2.0  # the policy's log standard deviations lie from -3 to 1
ROWS_DRAWN_AT_ONCE = 1024  # several minibatches are drawn and given their targets together, which saves calls
ENTROPY_GAIN = 3e-3  # change of the entropy weight's logarithm in one update, for each nat that the entropy is off
_NETWORKS = ("policy", "average_policy", "critics", "target_critics", "normaliser")
_SIZES = "agent.hidden, agent.critic_hidden, agent.minibatch_size or agent.buffer_size"


@dataclass(frozen=True)
class SacSettings:
    """See conf/agent/sac.yaml."""

    default_arms: PositiveInt  # robots take it through their own config
    hidden: HiddenSizes
    critic_hidden: HiddenSizes
    action_limit: PositiveFloat
    noise_memory: Annotated[float, Field(ge=0.0, lt=1.0)]
    buffer_size: Annotated[int, Field(ge=1, le=20_000_000)]
    warmup_steps: NonNegativeInt
    batch_steps: Annotated[int, Field(ge=1, le=1_000_000)]
    updates_per_step: Annotated[float, Field(gt=0.0, le=100.0)]
    minibatch_size: Annotated[int, Field(ge=1, le=65_536)]
    policy_every: Annotated[int, Field(ge=1, le=1000)]
    policy_smoothing: Annotated[float, Field(gt=0.0, le=1.0)]
    learning_rate: PositiveFloat
    policy_rate_factor: PositiveFloat
    final_rate_share: mtt.Share
    lookahead: Annotated[int, Field(ge=1, le=6000)]
    discount: mtt.Share
    target_smoothing: Annotated[float, Field(gt=0.0, le=1.0)]
    pessimism: mtt.Share
    entropy_weight: NonNegativeFloat
    target_entropy: Annotated[float, Field(ge=-2.0, le=0.6)] | None
    reward_scale: PositiveFloat
    gradients: Literal["fast", "autograd"] = "fast"  # changes nothing

    def architecture(self) -> mtt.State:
        """Return the settings that saved weights depend on."""
        return {"hidden": self.hidden, "critic_hidden": self.critic_hidden, "action_limit": self.action_limit}

    def check(self, context: mtt.Context) -> None:
        """Name settings that would do nothing, and refuse those that need more memory than there is."""
        training, size, muscles = context.purpose == "train", context.observation_size, context.num_muscles
        if training and 0 < context.config["steps"] <= self.warmup_steps:
            mtt.log.warning(
                f"steps={context.config['steps']} ends within agent.warmup_steps={self.warmup_steps}, so nothing "
                "will be learned. Raise the first or lower the second."
            )
        if self.target_entropy is not None and self.entropy_weight == 0.0:
            raise mtt.ConfigError(
                "agent.entropy_weight=0 cannot be steered towards agent.target_entropy. Add agent.target_entropy=null."
            )
        copies, units = resources.COPIES_OF_WEIGHTS, sum(self.hidden) + 2 * sum(self.critic_hidden)
        resources.require_memory(
            {
                "agent.hidden": copies * resources.count_weights(size, *self.hidden, 2 * muscles),
                "agent.critic_hidden": 2 * copies * resources.count_weights(size + muscles, *self.critic_hidden, 1),
                "agent.minibatch_size": training * 2 * self.minibatch_size * units,
                "agent.buffer_size": training * min(self.buffer_size, context.config["steps"]) * (2 * size + muscles),
            }
        )


class Sac(mtt.Agent):
    """Steps enter the buffer stroke by stroke, in `learn`. Subclasses add to it by extending `remember`."""

    def __init__(self, context: mtt.Context, **settings: Any) -> None:
        self.settings = config = mtt.configure(SacSettings, settings, "agent")
        config.check(context)
        self._rng, size, self._muscles = context.rng, context.observation_size, context.num_muscles
        self._device = device = resources.torch_device(context)
        with resources.seeded(context), resources.naming_a_lack_of_memory(_SIZES):
            self.policy = mlp([size, *config.hidden, 2 * self._muscles], "relu", 0.01).to(device)
            critics = [mlp([size + self._muscles, *config.critic_hidden, 1], "relu", 0.1) for _ in range(2)]
            self.critics, self.normaliser = nn.ModuleList(critics).to(device), Normaliser(size).to(device)
            # Each update jolts the policy. Its running average is steadier, and is the one evaluated and exported.
            self.average_policy, self.target_critics = copy.deepcopy(self.policy), copy.deepcopy(self.critics)
        self._policy_optimiser, self._critic_optimiser = Optimiser(self.policy), Optimiser(self.critics)
        self.buffer = ReplayBuffer(config.buffer_size, size, self._muscles)
        self.entropy_weight = config.entropy_weight
        self._collector = StrokeCollector()
        self._noise = np.zeros((0, self._muscles), dtype=np.float32)
        self._steps = self._updates = 0
        self._updates_owed = 0.0

    @torch.no_grad()
    def act(self, observation: Floats, explore: bool) -> Floats:
        observations = self.normaliser(self._tensor(observation))
        if not explore:
            means = self.average_policy(observations)[:, : self._muscles]
            return self.settings.action_limit * means.tanh().numpy(force=True)
        # Muscles smooth away noise that changes every 10 ms, so each step keeps some of the last one's.
        memory, noise = self.settings.noise_memory, self._draw_noise(len(observations))
        if len(self._noise) == len(noise):
            noise = memory * self._noise + math.sqrt(1.0 - memory**2) * noise
        self._noise = noise
        return self.settings.action_limit * self._sample(observations, noise)[0].tanh().numpy(force=True)

    def record(self, transition: mtt.Transition) -> None:
        self._collector.add(transition)

    def ready(self) -> bool:
        return self._collector.finished_steps >= self.settings.batch_steps

    def learn(self, progress: float) -> dict[str, float]:
        config = self.settings
        new_steps = self._collector.finished_steps
        self._steps += new_steps
        self._updates_owed += config.updates_per_step * min(new_steps, max(self._steps - config.warmup_steps, 0))
        updates = int(self._updates_owed)
        self._updates_owed -= updates
        rate = config.learning_rate * (1.0 - (1.0 - config.final_rate_share) * progress)
        with resources.naming_a_lack_of_memory(_SIZES):
            for stroke in self._collector.take():
                self.normaliser.update(stroke["observation"])
                self.remember(stroke)
            figures = self._update(updates, rate)
        return {**figures, "updates": self._updates, "buffer_size": len(self.buffer), "learning_rate": rate}

    def remember(self, stroke: Stroke) -> None:
        """Put a finished stroke into the buffer."""
        steps = np.arange(len(stroke["reward"]))
        observations = np.concatenate([stroke["observation"], stroke["next_observation"][-1:]])
        played = Trajectories(
            observations[:, None],
            stroke["action"],
            np.array([len(steps)]),
            stroke["reward"][:, None],
            stroke["terminated"][-1:].astype(np.bool_),
        )
        self.buffer.add(played.samples(steps, np.zeros_like(steps), self.settings.lookahead, self.settings.discount))

    @torch.no_grad()
    def targets(self, rewards: Tensor, discounts: Tensor, following: Tensor) -> Tensor:
        """Return the (B,) values that the critics should give, from transitions with normalised next observations."""
        actions = self._sample(following, self._draw_noise(len(following)))[0].tanh()
        first, second = _values(self.target_critics, following, actions)
        values = 0.5 * (first + second - self.settings.pessimism * (first - second).abs())
        # No entropy is added: it would pay the arm for missing, which makes a stroke last longer.
        return self.settings.reward_scale * rewards + discounts * values

    def critic_loss(self, observations: Tensor, actions: Tensor, targets: Tensor) -> Tensor:
        return (_values(self.critics, observations, actions) - targets).square().mean()

    def policy_loss(self, observations: Tensor, noise: Floats) -> tuple[Tensor, float, float]:
        """Return the loss, and its two parts: the critics' mean value, and the entropy for each muscle."""
        unbounded, log_std = self._sample(observations, noise)
        log_slope = 2.0 * (math.log(2.0) - unbounded - nn.functional.softplus(-2.0 * unbounded))  # of tanh
        entropy = (log_std + log_slope).mean() + 0.5 * float(np.square(noise).mean() + math.log(2 * math.pi))
        value = _values(self.critics, observations, unbounded.tanh()).mean()
        return -value - self.entropy_weight * self._muscles * entropy, value.item(), entropy.item()

    def mlp_policy(self) -> mtt.MlpPolicy:
        policy = described(self.normaliser, self.average_policy)
        *hidden, (weight, bias) = policy.layers
        layers = [*hidden, (weight[:, : self._muscles].copy(), bias[: self._muscles])]
        return replace(policy, layers=layers, output_limit=self.settings.action_limit)

    def state_dict(self) -> mtt.State:
        return {
            "format": states.FORMAT,
            "architecture": self.settings.architecture(),
            **{name: states.copied(vars(self)[name].state_dict()) for name in _NETWORKS},
            "entropy_weight": self.entropy_weight,
            "policy_optimiser": self._policy_optimiser.state_dict(),
            "critic_optimiser": self._critic_optimiser.state_dict(),
            "buffer": self.buffer.state_dict(),
            "collector": self._collector.state_dict(),
            "noise": self._noise,
            "counters": {"steps": self._steps, "updates": self._updates, "updates_owed": self._updates_owed},
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        state = states.upgraded_sac(state)
        states.load(self.target_critics, state["target_critics"])
        self._policy_optimiser.load_state_dict(state["policy_optimiser"])
        self._critic_optimiser.load_state_dict(state["critic_optimiser"])
        self.buffer.load_state_dict(state["buffer"])
        self._collector.load_state_dict(state["collector"])
        self._noise, counters = state["noise"], state["counters"]
        self._steps, self._updates, self._updates_owed = (
            counters["steps"],
            counters["updates"],
            counters["updates_owed"],
        )

    def load_policy(self, state: mtt.State) -> None:
        """Take the critics too: under `init=`, untrained ones would undo the policy."""
        state = states.upgraded_sac(state)
        states.require_same(state["architecture"], self.settings.architecture())
        for name in _NETWORKS:
            states.load(vars(self)[name], state[name.removeprefix("target_")])
        if self.settings.target_entropy is not None:
            self.entropy_weight = state["entropy_weight"] or self.settings.entropy_weight

    def _update(self, count: int, rate: float) -> dict[str, float]:
        """Make `count` gradient steps, and return the means of their figures."""
        config, size = self.settings, self.settings.minibatch_size
        together = max(ROWS_DRAWN_AT_ONCE // size, 1)
        losses, policy_figures = [], []
        for done in range(0, count, together):
            minibatches = min(together, count - done)
            seen, actions, rewards, discounts, following = map(
                self._tensor, self.buffer.draw(minibatches * size, self._rng)
            )
            targets = self.targets(rewards, discounts, self.normaliser(following))
            columns = self.normaliser(seen), actions / config.action_limit, targets
            for observations, *rest in zip(*(column.split(size) for column in columns), strict=True):
                loss = self.critic_loss(observations, *rest)
                self._critic_optimiser.step(loss, rate)
                losses.append(loss.item())
                self._updates += 1
                if self._updates % config.policy_every == 0:
                    policy_figures.append(self._update_policy(observations, rate))
            _follow(self.target_critics, self.critics, 1.0 - (1.0 - config.target_smoothing) ** minibatches)
            _follow(self.average_policy, self.policy, 1.0 - (1.0 - config.policy_smoothing) ** minibatches)
        figures = {"critic_loss": float(np.mean(losses))} if losses else {}
        if policy_figures:
            value, entropy = np.mean(policy_figures, axis=0).tolist()
            figures |= {"value": value / config.reward_scale, "entropy": entropy, "entropy_weight": self.entropy_weight}
        return figures

    def _update_policy(self, observations: Tensor, rate: float) -> tuple[float, float]:
        config = self.settings
        loss, value, entropy = self.policy_loss(observations, self._draw_noise(len(observations)))
        self._policy_optimiser.step(loss, rate * config.policy_rate_factor)
        if config.target_entropy is not None:
            self.entropy_weight *= math.exp(ENTROPY_GAIN * min(max(config.target_entropy - entropy, -1.0), 1.0))
        return value, entropy

    def _sample(self, observations: Tensor, noise: Floats) -> tuple[Tensor, Tensor]:
        """Return the learning policy's (B, muscles) actions before tanh, and their log standard deviations."""
        means, spreads = self.policy(observations).chunk(2, dim=1)
        log_std = LOG_STD_CENTRE + LOG_STD_REACH * spreads.tanh()
        return means + log_std.exp() * self._tensor(noise), log_std

    def _draw_noise(self, rows: int) -> Floats:
        return self._rng.standard_normal((rows, self._muscles), dtype=np.float32)

    def _tensor(self, values: Floats) -> Tensor:
        return torch.from_numpy(np.array(values, dtype=np.float32)).to(self._device)


def _values(critics: nn.ModuleList, observations: Tensor, actions: Tensor) -> Tensor:
    """Return both critics' (2, B) values. Actions are in [-1, 1] here."""
    inputs = torch.cat([observations, actions], dim=1)
    return torch.cat([critic(inputs) for critic in critics], dim=1).T


@torch.no_grad()
def _follow(follower: nn.Module, leader: nn.Module, share: float) -> None:
    for own, other in zip(follower.parameters(), leader.parameters(), strict=True):
        own.lerp_(other, share)
