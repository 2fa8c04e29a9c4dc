"""`agent.stagger_steps` for other libraries' learners, so that they lack no advantage of mtt's own."""

import numpy as np
from gymnasium.vector import VectorWrapper


class Staggered(VectorWrapper):
    """Cuts each arm's first episode short, at a step of its own within the first `steps`."""

    def __init__(self, env, steps):
        super().__init__(env)
        self._due, self._steps, self._step = np.arange(env.num_envs) * steps // env.num_envs, steps, 0

    def step(self, actions):
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._step < self._steps and (cut := (self._due == self._step) & ~terminated & ~truncated).any():
            info["final_obs"] = np.where(cut[:, None], observations, info.get("final_obs", observations))
            observations, truncated = self.env.reset(options={"reset_mask": cut})[0], truncated | cut
        self._step += 1
        return observations, rewards, terminated, truncated, info
