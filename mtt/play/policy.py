"""Playing an agent's mean action: `Actor` inside a run, and `Policy` as `load_policy` returns it."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtt.interfaces import Agent, Flags, Floats
from mtt.plugging.context import Context


class Actor:
    """Plays an agent's mean action on arms of its own, and leaves what the agent remembers of others untouched."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.episode_state: Floats | None = None

    def __call__(self, observation: Floats, began: Flags) -> Floats:
        """Map (N, D) observations to (N, muscles) actions. `began`, (N,), marks each episode's first step."""
        agent = self.agent
        if not isinstance(agent, Agent):  # anything with an `act`, such as another library's model in a wrapper
            return agent.act(observation, False)
        others, agent.episode_state = agent.episode_state, self.episode_state
        try:
            if np.count_nonzero(began):
                agent.begin(began)
            return agent.act(observation, False)
        finally:
            self.episode_state, agent.episode_state = agent.episode_state, others


class Policy:
    """A saved run's policy with its normalisation frozen. With memory, each calling thread plays its own episodes."""

    def __init__(self, agent: Agent, context: Context) -> None:
        self.agent, self.context = agent, context
        self._lock, self._episodes = threading.Lock(), _Episodes(agent)

    def __call__(self, observation: ArrayLike) -> Floats:
        """Map a (D,) or (N, D) observation to the mean action, (muscles,) or (N, muscles).

        Row i goes on with the episode of row i in the call before. Another number of rows begins new episodes.
        """
        rows = np.asarray(observation, dtype=np.float32)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.context.observation_size:
            raise ValueError(
                f"The observation has shape {rows.shape}, but this policy takes {self.context.observation_size} "
                f"values a row: {', '.join(self.context.config['observation'])}."
            )
        batch, episodes = np.atleast_2d(rows), self._episodes
        began = episodes.began if len(episodes.began) == len(batch) else np.ones(len(batch), dtype=np.bool_)
        with self._lock:
            action = np.array(episodes.actor(batch, began))
        episodes.began = np.zeros_like(began)
        return action if rows.ndim == 2 else action[0]

    def reset(self, rows: ArrayLike | None = None) -> None:
        """New episodes begin in these rows, given as indices or as (N,) flags; by default, in all."""
        began = self._episodes.began
        if len(began) and (rows is None or np.size(rows)):
            began[... if rows is None else np.asarray(rows)] = True

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes on with the episodes of the thread that made it."""
        episodes = self._episodes.began.copy(), self._episodes.actor.episode_state
        return {"agent": self.agent, "context": self.context, "episodes": episodes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Policy.__init__(self, state["agent"], state["context"])
        self._episodes.began, self._episodes.actor.episode_state = state["episodes"]


class _Episodes(threading.local):
    def __init__(self, agent: Agent) -> None:
        self.actor = Actor(agent)
        self.began: Flags = np.zeros(0, dtype=np.bool_)
