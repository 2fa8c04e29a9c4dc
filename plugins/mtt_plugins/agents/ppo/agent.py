"""`agent=ppo`: proximal policy optimisation with a Gaussian policy, after PPO2 of OpenAI's baselines.

This file acts, records, and decides when and where an update runs. The update itself is in `update.py`.
"""

import copy
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import torch

import mtt
from mtt import Flags, Floats
from mtt_plugins.agents import resources, states
from mtt_plugins.agents.ppo.batches import Batch
from mtt_plugins.agents.ppo.model import Critic, Policy, Snapshot
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.agents.ppo.update import Learner

_RECORDED = ("observation", "action", "reward", "next_observation", "terminated", "truncated")
_OF_MEMORY = ("episode_state", "next_episode_state")
_OF_CRITIC = ("critic_observation", "next_critic_observation")
_SIZES = "agent.hidden, agent.history or agent.batch_steps"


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
        self._rng, self._threads, device = context.rng, int(context.config["threads"]), resources.torch_device(context)
        parts = mtt.critic_parts(context)
        self._critic_observation, own_size = list(parts), sum(part.size for part in parts.values())
        config.check(context.observation_size, context.num_muscles, context.purpose == "train")
        with resources.seeded(context), resources.naming_a_lack_of_memory(_SIZES):
            policy = Policy(context, config)
            critic = Critic(config, context.observation_size + policy.state_size, own_size)
            self._learner = Learner(config, policy, critic, device)
            self._newest = self._explorer = Snapshot(policy)
        self._state_size = policy.state_size
        self._recorded = _RECORDED + _OF_MEMORY * bool(policy.state_size) + _OF_CRITIC * bool(own_size)
        self._rollout: list[mtt.Transition] = []
        self._noise: Floats = np.zeros(0)  # (N, muscles); a batch ends where new noise is due, so none is saved
        self._within_step = False  # between an exploring `act` and its `record`
        self._running: Future[tuple[Snapshot, dict[str, float]]] | None = None
        self._metrics: dict[str, float] = {}  # of the last update that was waited for

    @property
    def newest(self) -> Snapshot:
        """The policy after every update so far."""
        self._wait()
        return self._newest

    def begin(self, began: Flags) -> None:
        if self._state_size:
            self.episode_state = np.where(began[:, None], np.float32(0.0), self._state_of(len(began)))

    def act(self, observation: Floats, explore: bool) -> Floats:
        # A partner in self-play asks for mean actions within a training step, and should not wait either.
        self._within_step |= explore
        snapshot = self._explorer if self._within_step else self.newest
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
        batch, self._rollout = self._batch(), []
        played_by = None if self._explorer is self.newest else self._explorer.policy
        rng = np.random.default_rng(self._rng.integers(2**63))  # exploring goes on drawing from the agent's own

        def update() -> tuple[Snapshot, dict[str, float]]:
            with resources.naming_a_lack_of_memory(_SIZES):
                metrics = self._learner.update(batch, played_by, progress, rng)
                return Snapshot(self._learner.policy), metrics

        # A single arm may be a real one, which must not share the computer with an update. The first update sets the
        # scale of the observations, and gives the first metrics.
        if not (self.settings.overlap and batch["reward"].shape[1] > 1 and self._metrics):
            self._newest, self._metrics = update()
            self._explorer = self._newest
            return dict(self._metrics)
        self._explorer, metrics = self._newest, dict(self._metrics)
        if self._threads == 1:
            self._newest, self._metrics = update()
        else:
            helper = ThreadPoolExecutor(1, "ppo-update", initializer=torch.set_num_threads, initargs=(1,))
            self._running = helper.submit(update)
            helper.shutdown(wait=False)  # its thread ends with this update
        return metrics

    def mlp_policy(self) -> mtt.MlpPolicy | None:
        return self.newest.plain

    def torch_policy(self) -> Policy:
        return self.newest.policy

    def state_dict(self) -> mtt.State:
        newest = self.newest
        return {
            "format": states.FORMAT,
            "architecture": self.settings.architecture(),
            "policy": states.copied(newest.policy.state_dict()),
            "critic": states.copied(self._learner.critic.state_dict()),
            "critic_observation": self._critic_observation,
            "optimiser": self._learner.optimiser.state_dict(),
            "explorer": None if self._explorer is newest else states.copied(self._explorer.policy.state_dict()),
            "metrics": dict(self._metrics),
            # Not empty only on a real arm, whose strokes since the last update are too dear to lose.
            "rollout": self._batch() if self._rollout else {},
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        state = states.upgraded_ppo(state)
        if state["critic_observation"] != self._critic_observation:
            raise mtt.ConfigError(
                f"The run was trained with 'critic_observation=[{','.join(state['critic_observation'])}]'. "
                "Resume with that, or start a new run from its policy with init=."
            )
        self._learner.optimiser.load_state_dict(state["optimiser"])
        names, steps = state["rollout"].keys(), zip(*state["rollout"].values(), strict=True)
        self._rollout = [mtt.Transition(**dict(zip(names, step, strict=True))) for step in steps]
        self._metrics = dict(state["metrics"])
        if state["explorer"]:
            older = copy.deepcopy(self._newest.policy)
            states.load(older, state["explorer"])
            self._explorer = Snapshot(older)

    def load_policy(self, state: mtt.State) -> None:
        """Take the critic too: under `init=`, an untrained one would undo the policy."""
        self._wait()
        state, learner = states.upgraded_ppo(state), self._learner
        states.require_same(state["architecture"], self.settings.architecture())
        states.load(learner.policy, state["policy"])
        same_parts = state["critic_observation"] == self._critic_observation
        states.load(learner.critic, state["critic"] if same_parts else learner.critic.adapted(state["critic"]))
        self._newest = self._explorer = Snapshot(learner.policy)

    def __getstate__(self) -> dict[str, Any]:
        """A copy is made after any running update."""
        self._wait()
        return vars(self)

    def _wait(self) -> None:
        if self._running is not None:
            self._newest, self._metrics = self._running.result()  # a failed update raises at every call
            self._running = None

    def _state_of(self, arms: int) -> Floats:
        state = self.episode_state
        if state is None or len(state) != arms:
            return np.zeros((arms, self._state_size), dtype=np.float32)
        return state

    def _batch(self) -> Batch:
        if missing := [name for name in self._recorded if getattr(self._rollout[0], name) is None]:
            raise mtt.MttError(f"The recorded transitions lack their {missing[0]}. Let mtt.Trainer play this agent.")
        return {name: np.array([getattr(step, name) for step in self._rollout]) for name in self._recorded}
