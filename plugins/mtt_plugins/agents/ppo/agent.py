"""`agent=ppo`: proximal policy optimisation with a Gaussian policy, after PPO2 of OpenAI's baselines.

This file acts, records, and decides when an update runs. The update itself is in `update.py`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

import mtt
from mtt import Flags, Floats
from mtt_plugins.agents import resources, states
from mtt_plugins.agents.ppo.batches import Batch, Experience, stacked
from mtt_plugins.agents.ppo.model import Critic, Policy, Snapshot
from mtt_plugins.agents.ppo.overlap import SIZES, Updates
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.agents.ppo.update import Learner

_RECORDED = ("observation", "action", "reward", "next_observation", "terminated", "truncated")
_OF_MEMORY = ("episode_state", "next_episode_state")
_OF_CRITIC = ("critic_observation", "next_critic_observation")


class Ppo(mtt.Agent):
    """With `overlap`, the policy from before an update explores while that update runs on another core.

    With one thread the same policy explores, so the result is the same. All else, such as the mean action or a
    checkpoint, waits for the update.
    """

    wants_critic_observation = True

    def __init__(self, context: mtt.Context, **settings: Any) -> None:
        config = mtt.configure(PpoSettings, settings, "agent")
        if context.config.get("init") is not None and config.fine_tuning_rate is not None:
            config = replace(config, learning_rate=min(config.learning_rate, config.fine_tuning_rate))
        self.settings = config
        self._rng, device, self.stagger_steps = context.rng, resources.torch_device(context), config.stagger_steps
        parts = mtt.critic_parts(context)
        self._critic_observation, own_size = list(parts), sum(part.size for part in parts.values())
        config.check(context.observation_size, context.num_muscles, context.purpose == "train")
        with resources.seeded(context), resources.naming_a_lack_of_memory(SIZES):
            policy = Policy(context, config)
            critic = Critic(config, context.observation_size + policy.state_size, own_size)
            may_fork = int(context.config["threads"]) > 1 and device.type == "cpu"
            self._updates = Updates(Learner(config, policy, critic, device), may_fork)
            self._explorer = Snapshot(policy, context.num_arms)
        self._lags = False  # whether the explorer is one update old
        self._newest: Snapshot | None = None  # made when it is asked for
        self._state_size = policy.state_size
        self._recorded = _RECORDED + _OF_MEMORY * bool(policy.state_size) + _OF_CRITIC * bool(own_size)
        self._rollout: list[mtt.Transition] = []
        self._noise: Floats = np.zeros(0)  # (N, muscles); a batch ends where new noise is due, so none is saved
        self._within_step = False  # between an exploring `act` and its `record`

    @property
    def newest(self) -> Snapshot:
        """The policy after every update so far."""
        self._newest = self._newest or Snapshot(self._updates.policy(), self._explorer.num_arms)
        return self._newest

    def begin(self, began: Flags) -> None:
        if self._state_size:
            self.episode_state = np.where(began[:, None], np.float32(0.0), self._state_of(len(began)))

    def act(self, observation: Floats, explore: bool) -> Floats:
        # A partner in self-play asks for mean actions within a training step, and should not wait either.
        self._within_step |= explore
        snapshot = self._explorer if self._within_step or not self._lags else self.newest
        mean, state = snapshot(observation, self._state_of(len(observation)))
        if self._state_size:
            self.episode_state = state
        if not explore:
            return mean
        if len(self._rollout) % self.settings.noise_steps_for(len(mean)) == 0 or self._noise.shape != mean.shape:
            self._noise = snapshot.std * self._rng.standard_normal(mean.shape, dtype=np.float32)
        return mean + self._noise

    def record(self, transition: mtt.Transition) -> None:
        self._within_step = False
        if self._rollout and len(self._rollout[0].reward) != len(transition.reward):
            self._rollout = []  # resumed with another number of arms
        self._rollout.append(transition)

    def ready(self) -> bool:
        steps, arms = len(self._rollout), len(self._rollout[0].reward) if self._rollout else 0
        return steps * arms >= self.settings.batch_steps and steps % self.settings.noise_steps_for(arms) == 0

    def learn(self, progress: float) -> dict[str, float]:
        """With `overlap`, the metrics are those of the previous update."""
        if not self._rollout:
            return {}
        config, arms = self.settings, len(self._rollout[0].reward)
        recurrent = self._explorer.policy.recurrent
        batch = Experience.of(self._batch(), config.noise_steps_for(arms), config.discount, recurrent)
        self._rollout = []
        updates, played_by = self._updates, self._explorer.weights if self._lags else None
        # A single arm may be a real one, which must not share the computer with an update.
        beside = config.overlap and arms > 1
        self._explorer.take(updates.policy().state_dict())
        metrics, self._newest = dict(updates.metrics), None
        updates.start(batch, played_by, progress, int(self._rng.integers(2**63)), beside)
        # The first update is waited for: it sets the scale of the observations, and gives the first metrics.
        self._lags = beside and bool(metrics)
        if self._lags:
            return metrics
        self._explorer.take(updates.policy().state_dict())
        return dict(updates.metrics)

    def mlp_policy(self) -> mtt.MlpPolicy | None:
        return self.newest.plain

    def torch_policy(self) -> Policy:
        return self.newest.policy

    def state_dict(self) -> mtt.State:
        learner = self._updates.learner()
        return {
            "format": states.FORMAT,
            "architecture": self.settings.architecture(),
            "policy": states.copied(self.newest.policy.state_dict()),
            "critic": states.copied(learner.critic.state_dict()),
            "critic_observation": self._critic_observation,
            "optimiser": learner.optimiser.state_dict(),
            "explorer": states.copied(self._explorer.policy.state_dict()) if self._lags else None,
            "metrics": dict(self._updates.metrics),
            # Not empty only on a real arm, whose strokes since the last update are too dear to lose.
            "rollout": stacked(self._batch()) if self._rollout else {},
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        state = states.upgraded_ppo(state)
        if state["critic_observation"] != self._critic_observation:
            raise mtt.ConfigError(
                f"The run was trained with 'critic_observation=[{','.join(state['critic_observation'])}]'. "
                "Resume with that, or start a new run from its policy with init=."
            )
        self._updates.learner().optimiser.load_state_dict(state["optimiser"])
        names, steps = state["rollout"].keys(), zip(*state["rollout"].values(), strict=True)
        self._rollout = [mtt.Transition(**dict(zip(names, step, strict=True))) for step in steps]
        self._updates.metrics, self._lags = dict(state["metrics"]), bool(state["explorer"])
        if self._lags:
            self._explorer.take(state["explorer"])

    def load_policy(self, state: mtt.State) -> None:
        """Take the critic too: under `init=`, an untrained one would undo the policy."""
        state, learner = states.upgraded_ppo(state), self._updates.learner()
        states.require_same({"critic_hidden": None} | state["architecture"], self.settings.architecture())
        states.load(learner.policy, state["policy"])
        same_parts = state["critic_observation"] == self._critic_observation
        states.load(learner.critic, state["critic"] if same_parts else learner.critic.adapted(state["critic"]))
        self._explorer.take(learner.policy.state_dict())
        self._lags, self._newest = False, None

    def _state_of(self, arms: int) -> Floats:
        state = self.episode_state
        if state is None or len(state) != arms:
            return np.zeros((arms, self._state_size), dtype=np.float32)
        return state

    def _batch(self) -> Batch:
        if missing := [name for name in self._recorded if getattr(self._rollout[0], name) is None]:
            raise mtt.MttError(f"The recorded transitions lack their {missing[0]}. Let mtt.Trainer play this agent.")
        return {name: [getattr(step, name) for step in self._rollout] for name in self._recorded}
