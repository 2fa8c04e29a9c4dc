"""`agent=sac`: soft actor-critic (Haarnoja et al., arXiv 1812.05905), adapted to 10 ms steps and sparse rewards.

docs/guides/sample-efficiency.md lists where it departs from the textbook, and why.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

import mtt
from mtt import Floats
from mtt_plugins.agents.networks.mlp import HiddenSizes, Mlp, count_weights
from mtt_plugins.agents.networks.normaliser import CLIP, Normaliser
from mtt_plugins.agents.networks.optimiser import Optimiser
from mtt_plugins.agents.sac.gradients import FastGradients, draw_actions
from mtt_plugins.agents.sac.replay_buffer import ReplayBuffer, Samples, Trajectories
from mtt_plugins.agents.sac.stroke_collector import Stroke, StrokeCollector

ROWS_DRAWN_AT_ONCE = 1024  # several minibatches are drawn and given their targets together, which saves calls
ENTROPY_GAIN = 3e-3  # change of the entropy weight's logarithm in one update, for each nat that the entropy is off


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
    batch_steps: PositiveInt
    updates_per_step: Annotated[float, Field(gt=0.0, le=100.0)]
    minibatch_size: Annotated[int, Field(ge=1, le=65_536)]
    policy_every: PositiveInt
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
    gradients: Literal["fast", "autograd"]


class Sac(mtt.Agent):
    """Steps enter the buffer stroke by stroke, in `learn`. Subclasses add to it by extending `remember`."""

    _COUNTERS = ("_steps", "_updates", "_updates_owed")

    def __init__(self, context: mtt.Context, **settings: Any) -> None:
        self.settings = config = mtt.configure(SacSettings, settings, "agent")
        if context.config["device"] != "cpu":
            mtt.log.info(f"agent={context.config['agent']['name']} learns on the CPU, whatever the device.")
        if context.purpose == "train" and 0 < context.config["steps"] <= config.warmup_steps:
            mtt.log.warning(
                f"steps={context.config['steps']} ends within agent.warmup_steps={config.warmup_steps}, so nothing "
                "will be learned. Raise the first or lower the second."
            )
        if config.target_entropy is not None and config.entropy_weight == 0.0:
            raise mtt.ConfigError(
                "agent.entropy_weight=0 cannot be steered towards agent.target_entropy. Add agent.target_entropy=null."
            )
        self._rng, size, self._muscles = context.rng, context.observation_size, context.num_muscles
        policy_sizes = [size, *config.hidden, 2 * self._muscles]
        critic_sizes = [size + self._muscles, *config.critic_hidden, 1]
        self._policy_optimiser = Optimiser([count_weights(policy_sizes)], epsilon=1e-8)
        self._critic_optimiser = Optimiser(2 * [count_weights(critic_sizes)], epsilon=1e-8)
        # Each update jolts the learning policy. Its running average is steadier, and is the one evaluated and exported.
        self.policy, self.average_policy = (
            Mlp(policy_sizes, "relu", part).initialise(0.01, self._rng)
            for part in (*self._policy_optimiser.parts, None)
        )
        parts = (*self._critic_optimiser.parts, None, None)
        networks = [Mlp(critic_sizes, "relu", part).initialise(0.1, self._rng) for part in parts]
        self.critics, self._target_critics = networks[:2], networks[2:]
        self._follow(1.0, 1.0)
        self.normaliser = Normaliser(size)
        self.buffer = ReplayBuffer(config.buffer_size, size, self._muscles)
        self.entropy_weight = config.entropy_weight
        if config.gradients == "fast":
            self._gradients: Any = FastGradients(self.policy, self.critics, config.minibatch_size)
        else:
            from mtt_plugins.agents.sac.reference import AutogradGradients  # torch takes over a second to import

            self._gradients = AutogradGradients(self.policy, self.critics)
        self._collector = StrokeCollector()
        self._noise = np.zeros((0, self._muscles), dtype=np.float32)
        self._steps = self._updates = 0
        self._updates_owed = 0.0

    def act(self, observation: Floats, explore: bool) -> Floats:
        outputs = (self.policy if explore else self.average_policy).predict(self.normaliser(observation))
        if not explore:
            return self.settings.action_limit * np.tanh(outputs[:, : self._muscles])
        # Muscles smooth away noise that changes every 10 ms, so each step keeps some of the last one's.
        memory, noise = self.settings.noise_memory, self._draw_noise(len(outputs))
        if len(self._noise) == len(noise):
            noise = memory * self._noise + math.sqrt(1.0 - memory**2) * noise
        self._noise = noise
        return self.settings.action_limit * draw_actions(outputs, noise)

    def record(self, transition: mtt.Transition) -> None:
        self._collector.add(transition)

    def ready(self) -> bool:
        return self._collector.finished_steps >= self.settings.batch_steps

    def learn(self, progress: float) -> dict[str, float]:
        config = self.settings
        new_steps = self._collector.finished_steps
        for stroke in self._collector.take():
            self.normaliser.update(stroke["observation"])
            self.remember(stroke)
        self._steps += new_steps
        self._updates_owed += config.updates_per_step * min(new_steps, max(self._steps - config.warmup_steps, 0))
        updates = int(self._updates_owed)
        self._updates_owed -= updates
        rate = config.learning_rate * (1.0 - (1.0 - config.final_rate_share) * progress)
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

    def targets(self, samples: Samples) -> Floats:
        """Return the (B,) values that the critics should give to these transitions."""
        following = self.normaliser(samples.next_observations)
        actions = draw_actions(self.policy.predict(following), self._draw_noise(len(following)))
        inputs = np.concatenate([following, actions], axis=1)
        first, second = (critic.predict(inputs)[:, 0] for critic in self._target_critics)
        values = 0.5 * (first + second - self.settings.pessimism * np.abs(first - second))
        # No entropy is added: it would pay the arm for missing, which makes a stroke last longer.
        return self.settings.reward_scale * samples.rewards + samples.discounts * values

    def mlp_policy(self) -> mtt.MlpPolicy:
        *hidden, (weight, bias) = self.average_policy.layers
        layers = [*hidden, (weight[:, : self._muscles].copy(), bias[: self._muscles].copy())]
        return mtt.MlpPolicy(
            self.normaliser.mean, self.normaliser.std, CLIP, layers, "relu", self.settings.action_limit
        )

    def state_dict(self) -> mtt.State:
        return {
            "policy": self.policy.state_dict(),
            "average_policy": self.average_policy.state_dict(),
            "critics": [critic.state_dict() for critic in self.critics],
            "target_critics": [critic.state_dict() for critic in self._target_critics],
            "normaliser": self.normaliser.state_dict(),
            "action_limit": self.settings.action_limit,
            "entropy_weight": self.entropy_weight,
            "policy_optimiser": self._policy_optimiser.state_dict(),
            "critic_optimiser": self._critic_optimiser.state_dict(),
            "buffer": self.buffer.state_dict(),
            "collector": self._collector.state_dict(),
            "noise": self._noise,
            "counters": [getattr(self, name) for name in self._COUNTERS],
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        for critic, saved in zip(self._target_critics, state["target_critics"], strict=True):
            critic.load_state_dict(saved)
        self._policy_optimiser.load_state_dict(state["policy_optimiser"])
        self._critic_optimiser.load_state_dict(state["critic_optimiser"])
        self.buffer.load_state_dict(state["buffer"])
        self._collector.load_state_dict(state["collector"])
        self._noise = state["noise"]
        vars(self).update(zip(self._COUNTERS, state["counters"], strict=True))

    def load_policy(self, state: mtt.State) -> None:
        """Take the critics too: under `init=`, untrained ones would undo the policy."""
        for key, saved, now in (
            ("action_limit", state["action_limit"], self.settings.action_limit),
            ("critic_hidden", state["critics"][0]["sizes"][1:-1], self.settings.critic_hidden),
        ):
            if saved != now:
                wanted = f"agent.{key}={saved}".replace(" ", "")
                raise mtt.ConfigError(f"The saved run has another agent.{key} than {now}. Add '{wanted}'.")
        self.policy.load_state_dict(state["policy"])
        for critic, saved in zip(self.critics, state["critics"], strict=True):
            critic.load_state_dict(saved)
        self._follow(1.0, 1.0)
        self.average_policy.load_state_dict(state["average_policy"])
        self.normaliser.load_state_dict(state["normaliser"])
        if self.settings.target_entropy is not None:
            self.entropy_weight = state["entropy_weight"] or self.settings.entropy_weight

    def _update(self, count: int, rate: float) -> dict[str, float]:
        """Make `count` gradient steps, and return the means of their figures."""
        config, size = self.settings, self.settings.minibatch_size
        together = max(ROWS_DRAWN_AT_ONCE // size, 1)
        smoothings = config.target_smoothing, config.policy_smoothing
        losses, policy_figures = [], []
        for done in range(0, count, together):
            minibatches = min(together, count - done)
            samples = self.buffer.draw(minibatches * size, self._rng)
            observations, targets = self.normaliser(samples.observations), self.targets(samples)
            inputs = np.concatenate([observations, samples.actions / config.action_limit], axis=1)
            for start in range(0, len(inputs), size):
                rows = slice(start, start + size)
                losses.append(self._gradients.of_critics(inputs[rows], targets[rows]))
                self._critic_optimiser.step(rate)
                self._updates += 1
                if self._updates % config.policy_every == 0:
                    policy_figures.append(self._update_policy(observations[rows], rate))
            self._follow(*(1.0 - (1.0 - share) ** minibatches for share in smoothings))
        figures = {"critic_loss": float(np.mean(losses))} if losses else {}
        if policy_figures:
            value, entropy = np.mean(policy_figures, axis=0).tolist()
            figures |= {"value": value / config.reward_scale, "entropy": entropy, "entropy_weight": self.entropy_weight}
        return figures

    def _update_policy(self, observations: Floats, rate: float) -> tuple[float, float]:
        config = self.settings
        value, entropy = self._gradients.of_policy(
            observations, self._draw_noise(len(observations)), self.entropy_weight
        )
        self._policy_optimiser.step(rate * config.policy_rate_factor)
        if config.target_entropy is not None:
            self.entropy_weight *= math.exp(ENTROPY_GAIN * min(max(config.target_entropy - entropy, -1.0), 1.0))
        return value, entropy

    def _follow(self, critic_share: float, policy_share: float) -> None:
        """Move the target critics and the average policy by these shares of the way to the learning networks."""
        for target, critic in zip(self._target_critics, self.critics, strict=True):
            target.weights[:] = (1.0 - critic_share) * target.weights + critic_share * critic.weights
        average = self.average_policy.weights
        average[:] = (1.0 - policy_share) * average + policy_share * self.policy.weights

    def _draw_noise(self, rows: int) -> Floats:
        return self._rng.standard_normal((rows, self._muscles), dtype=np.float32)
