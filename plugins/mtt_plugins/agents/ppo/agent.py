"""`agent=ppo`: proximal policy optimisation with a Gaussian policy, after PPO2 of OpenAI's baselines.

This file acts, records, and decides when and where an update runs. The update itself is in `update.py`.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.agents.networks.normaliser import CLIP
from mtt_plugins.agents.ppo.gradients import FastDescent
from mtt_plugins.agents.ppo.model import Actor, Model
from mtt_plugins.agents.ppo.settings import PpoSettings
from mtt_plugins.agents.ppo.update import Batch, Descent, Update

_RECORDED = ("observation", "action", "reward", "next_observation", "terminated", "truncated")


class Ppo(mtt.Agent):
    """With `overlap`, a copy of the policy from before an update explores while that update runs on another core.

    With one thread the same copy explores, so the result is the same. All else, such as the mean action or a
    checkpoint, waits for the update.
    """

    def __init__(self, context: mtt.Context, **settings: Any) -> None:
        self.settings = config = mtt.configure(PpoSettings, settings, "agent")
        self._rng, self._threads, device = context.rng, int(context.config["threads"]), context.config["device"]
        self._model = model = Model(config, context.observation_size, context.num_muscles, self._rng)
        if config.gradients == "fast" and device == "cpu":
            descend: Descent = FastDescent(config, model)
        else:
            from mtt_plugins.agents.ppo.reference import ReferenceDescent  # torch takes over a second to import

            descend = ReferenceDescent(config, model, device)
        self._update = Update(config, model, descend)
        self._rollout: list[mtt.Transition] = []
        self._explorer: Actor | None = None  # None while the model itself explores
        self._within_step = False  # between an exploring `act` and its `record`
        self._running: Future[dict[str, float]] | None = None
        self._metrics: dict[str, float] = {}  # of the last update that was waited for

    @property
    def model(self) -> Model:
        """The model after every update so far."""
        if self._running is not None:
            self._metrics, self._running = self._running.result(), None  # a failed update raises at every call
        return self._model

    def act(self, observation: Floats, explore: bool) -> Floats:
        # A partner in self-play asks for mean actions within a training step, and should not wait either.
        self._within_step |= explore
        actor = (self._within_step and self._explorer) or self.model
        mean = actor.mean(observation)
        if not explore:
            return mean
        return mean + np.exp(actor.log_std) * self._rng.standard_normal(mean.shape, dtype=np.float32)

    def record(self, transition: mtt.Transition) -> None:
        self._within_step = False
        if self._rollout and len(self._rollout[0].reward) != len(transition.reward):
            self._rollout = []  # resumed with another number of arms
        self._rollout.append(transition)

    def ready(self) -> bool:
        return bool(self._rollout) and len(self._rollout) * len(self._rollout[0].reward) >= self.settings.batch_steps

    def learn(self, progress: float) -> dict[str, float]:
        """With `overlap`, the metrics are those of the previous update."""
        if not self._rollout:
            return {}
        batch, model = self._take_batch(), self.model
        rng = np.random.default_rng(self._rng.integers(2**63))  # exploring goes on drawing from the agent's own
        # A single arm may be a real one, which must not share the computer with an update. The first update sets the
        # scale of the observations, and gives the first metrics.
        if not (self.settings.overlap and batch.rewards.shape[1] > 1 and self._metrics):
            self._explorer, self._metrics = None, self._update(batch, progress, rng, self._threads)
            return dict(self._metrics)
        self._explorer, metrics = model.frozen(), dict(self._metrics)
        if self._threads == 1:
            self._metrics = self._update(batch, progress, rng, 1)
        else:
            helper = ThreadPoolExecutor(1, "ppo-update")
            self._running = helper.submit(self._update, batch, progress, rng, self._threads - 1)
            helper.shutdown(wait=False)  # its thread ends with this update
        return metrics

    def mlp_policy(self) -> mtt.MlpPolicy:
        actor = self.model.frozen()
        normaliser, policy = actor.normaliser, actor.policy
        return mtt.MlpPolicy(normaliser.mean, normaliser.std, CLIP, policy.layers, policy.activation)

    def state_dict(self) -> mtt.State:
        model = self.model
        return {
            **model.state_dict(),
            "value": model.value.state_dict(),
            "optimiser": model.optimiser.state_dict(),
            "explorer": self._explorer and self._explorer.state_dict(),
            "metrics": dict(self._metrics),
            # Not empty only on a real arm, whose strokes since the last update are too dear to lose.
            "rollout": [self._stacked(name) for name in _RECORDED] if self._rollout else [],
        }

    def load_state_dict(self, state: mtt.State) -> None:
        self.load_policy(state)
        self.model.optimiser.load_state_dict(state["optimiser"])
        self._rollout = [mtt.Transition(*step) for step in zip(*state["rollout"], strict=True)]
        self._metrics = dict(state.get("metrics", {}))
        if state.get("explorer"):
            self._explorer = self.model.frozen()
            self._explorer.load_state_dict(state["explorer"])

    def load_policy(self, state: mtt.State) -> None:
        self.model.load_state_dict(state)
        self.model.value.load_state_dict(state["value"])
        self._explorer = None

    def __getstate__(self) -> dict[str, Any]:
        """A copy is made after any running update."""
        return {"_model": self.model, **vars(self)}

    def _take_batch(self) -> Batch:
        observations, actions, rewards = (self._stacked(n, np.float32) for n in ("observation", "action", "reward"))
        terminated, truncated = self._stacked("terminated"), self._stacked("truncated")
        cut = truncated.copy()
        cut[-1] = True
        after = [self._rollout[step].next_observation[cut[step]] for step in np.flatnonzero(cut.any(axis=1))]
        self._rollout = []
        return Batch(observations, actions, rewards, terminated, truncated, cut, np.concatenate(after), self._explorer)

    def _stacked(self, name: str, dtype: Any = None) -> Any:
        return np.array([getattr(transition, name) for transition in self._rollout], dtype=dtype)
