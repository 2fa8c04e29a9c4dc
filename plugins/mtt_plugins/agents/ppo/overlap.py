"""Where PPO's updates run: in this process, or beside it while it plays on. The weights are the same either way."""

import copy
import functools
from typing import Any

import numpy as np

import mtt
from mtt_plugins.agents import resources, states
from mtt_plugins.agents.background import Fork
from mtt_plugins.agents.ppo.batches import Experience
from mtt_plugins.agents.ppo.model import Policy
from mtt_plugins.agents.ppo.update import Learner

SIZES = "agent.hidden, agent.history or agent.batch_steps"


class Updates:
    """Holds a `Learner`. While a fork updates it, only its policy is kept up to date here."""

    def __init__(self, learner: Learner, may_fork: bool) -> None:
        self._learner, self._may_fork = learner, may_fork
        self._older = copy.deepcopy(learner.policy).eval()
        self._fork: Fork | None = None
        self._running = False
        self._failure: Exception | None = None
        self.metrics: dict[str, float] = {}  # of the last update that was waited for

    def start(self, batch: Experience, played_by: mtt.State | None, progress: float, seed: int, beside: bool) -> None:
        """Update from `batch`. `played_by` has the weights of the policy that played it, if that is an older one."""
        self.policy()
        if beside and self._may_fork and self._fork is None:
            self._fork = Fork.of(functools.partial(_serve, self._learner, self._older))
            self._may_fork = self._fork is not None
        if self._fork is None:
            self.metrics = _update(self._learner, self._older, batch, played_by, progress, seed)
        else:
            self._fork.send(batch, played_by, progress, seed)
            self._running = True

    def policy(self) -> Policy:
        """Wait for the update, and return the newest policy."""
        if self._running and self._fork is not None:
            try:
                self.metrics, weights = self._fork.receive()
                self._learner.policy.load_state_dict(states.as_tensors(weights))
            except Exception as error:
                self._failure, self._fork = error, None
            self._running = False
        if self._failure is not None:
            raise self._failure  # at every call, so that no checkpoint is made of half a learner
        return self._learner.policy

    def learner(self) -> Learner:
        """Return the whole learner. This ends the fork; the next update starts another."""
        self.policy()
        if self._fork is not None:
            self._fork.send()
            critic, optimiser = self._fork.receive()
            self._learner.critic.load_state_dict(critic)
            self._learner.optimiser.load_state_dict(optimiser)
            self._fork.close()
            self._fork = None
        return self._learner

    def __getstate__(self) -> dict[str, Any]:
        self.learner()
        return vars(self)


def _update(
    learner: Learner, older: Policy, batch: Experience, played_by: mtt.State | None, progress: float, seed: int
) -> dict[str, float]:
    if played_by is not None:
        older.load_state_dict(states.as_tensors(played_by))
    with resources.naming_a_lack_of_memory(SIZES):
        rng = np.random.default_rng(seed)
        return learner.update(batch, None if played_by is None else older, progress, rng)


def _serve(learner: Learner, older: Policy, *job: Any) -> tuple[mtt.State, mtt.State]:
    """In the fork: make an update or, given no job, hand back what `Updates` lacks."""
    if not job:
        return learner.critic.state_dict(), learner.optimiser.state_dict()
    return _update(learner, older, *job), states.as_arrays(learner.policy.state_dict())
