"""A saved policy, as `load_policy` returns it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtt.interfaces import Agent, Floats
from mtt.plugging.context import Context


@dataclass(frozen=True)
class Policy:
    """A saved run's policy with its normalisation frozen."""

    agent: Agent
    context: Context

    def __call__(self, observation: ArrayLike) -> Floats:
        """Map a (D,) or (N, D) observation to the mean action, (muscles,) or (N, muscles)."""
        rows = np.asarray(observation, dtype=np.float32)
        if rows.ndim not in (1, 2) or rows.shape[-1] != self.context.observation_size:
            raise ValueError(
                f"The observation has shape {rows.shape}, but this policy takes {self.context.observation_size} "
                f"values a row: {', '.join(self.context.config['observation'])}."
            )
        action = np.array(self.agent.act(np.atleast_2d(rows), False))
        return action if rows.ndim == 2 else action[0]
