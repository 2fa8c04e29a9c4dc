"""The PPO of Stable-Baselines3 and of SBX, set up from an mtt config, so that all solve one problem with equal work.

They get mtt's environment, networks, batches, epochs, staggered start and falling ceiling on the noise, and Adam.
SBX has no clip on the value, and no separate rate for the noise.
"""

import gymnasium
import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

import mtt
from tests.benchmarks.staggering import Staggered


class BatchedEnv(VecEnv):
    """mtt's batched Gymnasium environment in Stable-Baselines3's own vector interface."""

    def __init__(self, env, reward_scale):
        self._env, self._reward_scale = env, reward_scale
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self):
        return self._env.reset()[0]

    def step_async(self, actions):
        self._actions = actions

    def step_wait(self):
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        ended, infos = terminated | truncated, [{}] * self.num_envs
        for arm in np.flatnonzero(ended):
            infos[arm] = {"terminal_observation": info["final_obs"][arm], "TimeLimit.truncated": truncated[arm]}
        return observations, rewards * self._reward_scale, ended, infos

    def get_attr(self, attr_name, indices=None):
        return [getattr(self._env, attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        self._env.close()

    def set_attr(self, *_):
        raise NotImplementedError

    env_method = set_attr


class FromConfig:
    """Comes before a library's PPO among the base classes."""

    def __init__(self, overrides, activations):
        config = mtt.load_config(overrides)
        agent = config["agent"]
        self._settings, self._budget, arms = agent, config["steps"], config["robot"]["num_arms"]
        env = Staggered(gymnasium.make_vec("mtt/Return-v2", arms, overrides=overrides), agent["stagger_steps"])
        super().__init__(
            "MlpPolicy",
            VecNormalize(BatchedEnv(env, agent["reward_scale"]), norm_reward=False),
            learning_rate=lambda _: agent["learning_rate"] * max(1.0 - self._progress(), 0.0),
            n_steps=agent["batch_steps"] // arms,
            batch_size=agent["batch_steps"] // agent["minibatches"],
            n_epochs=agent["epochs"],
            gamma=agent["discount"],
            gae_lambda=agent["gae_lambda"],
            clip_range=agent["clip"],
            clip_range_vf=agent["clip"] if agent["clip_value"] else None,
            ent_coef=agent["entropy_weight"],
            vf_coef=agent["value_weight"] / 2,  # their value loss lacks the factor of one half
            max_grad_norm=agent["max_grad_norm"],
            policy_kwargs={
                "net_arch": {"pi": agent["hidden"], "vf": agent["critic_hidden"] or agent["hidden"]},
                "activation_fn": activations[agent["activation"]],
                "log_std_init": agent["initial_log_std"],
                "ortho_init": True,
            },
            seed=config["seed"],
            device="cpu",
        )

    def learn_until(self, steps):
        self.learn(steps - self.num_timesteps, reset_num_timesteps=False, log_interval=None)
        return self.num_timesteps

    def act(self, observation, explore):
        return self.predict(self.env.normalize_obs(observation), deterministic=not explore)[0]

    def train(self):
        super().train()
        first, last = self._settings["initial_log_std"], self._settings["final_log_std"]
        if last is not None:
            self._limit_log_std(first + self._progress() * (last - first))

    def _progress(self):
        return max(self.num_timesteps - self._settings["batch_steps"], 0) / self._budget


class Sb3Ppo(FromConfig, stable_baselines3.PPO):
    def __init__(self, overrides):
        super().__init__(overrides, {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh})
        weights = [parameter for parameter in self.policy.parameters() if parameter is not self.policy.log_std]
        self.policy.optimizer = torch.optim.Adam(
            [{"params": weights}, {"params": [self.policy.log_std]}], eps=1e-5, fused=True
        )

    def _limit_log_std(self, ceiling):
        self.policy.log_std.data.clamp_(max=ceiling)

    def _update_learning_rate(self, optimizer):
        weights, noise = optimizer.param_groups
        weights["lr"] = self.lr_schedule(1.0)
        noise["lr"] = weights["lr"] * self._settings["log_std_rate_factor"]


def sbx_ppo(overrides):
    import jax  # neither is among mtt's extras
    import sbx

    class SbxPpo(FromConfig, sbx.PPO):
        def _limit_log_std(self, ceiling):
            parameters = self.policy.actor_state.params["params"]
            parameters["log_std"] = jax.numpy.minimum(parameters["log_std"], ceiling)

    return SbxPpo(overrides, {"relu": jax.nn.relu, "tanh": jax.nn.tanh})
