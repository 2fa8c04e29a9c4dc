"""The PPO of rsl_rl (`pip install rsl-rl-lib`), set up from an mtt config as in sb3_ppo.py."""

import contextlib
import io
import math

import gymnasium
import torch

import mtt
from tests.benchmarks.staggering import Staggered


class BatchedEnv:
    """mtt's batched Gymnasium environment in rsl_rl's vector interface."""

    device, cfg = "cpu", None

    def __init__(self, env, reward_scale):
        from tensordict import TensorDict

        self._env, self._reward_scale, self._grouped = env, reward_scale, TensorDict
        self.num_envs, self.num_actions = env.num_envs, env.single_action_space.shape[0]
        self._observations = env.reset()[0]

    def get_observations(self):
        return self._grouped({"policy": torch.from_numpy(self._observations)}, [self.num_envs])

    def step(self, actions):
        self._observations, rewards, terminated, truncated, _ = self._env.step(actions.numpy())
        rewards, ended = torch.from_numpy(rewards * self._reward_scale), torch.from_numpy(terminated | truncated)
        return self.get_observations(), rewards, ended, {"time_outs": torch.from_numpy(truncated)}


class RslPpo:
    def __init__(self, overrides):
        from rsl_rl.runners import OnPolicyRunner

        config = mtt.load_config(overrides)
        self._settings, self._budget, self._steps = config["agent"], config["steps"], 0
        agent, arms = self._settings, config["robot"]["num_arms"]
        layers = {"class_name": "MLPModel", "hidden_dims": agent["hidden"], "activation": agent["activation"]}
        layers["obs_normalization"] = True
        noise = {
            "class_name": "GaussianDistribution",
            "std_type": "log",
            "init_std": math.exp(agent["initial_log_std"]),
        }
        settings = {
            "num_steps_per_env": agent["batch_steps"] // arms,
            "obs_groups": {"actor": ["policy"], "critic": ["policy"]},
            "check_for_nan": False,
            "actor": layers | {"distribution_cfg": noise},
            "critic": layers | {"hidden_dims": agent["critic_hidden"] or agent["hidden"]},
            "algorithm": {
                "class_name": "PPO",
                "num_learning_epochs": agent["epochs"],
                "num_mini_batches": agent["minibatches"],
                "clip_param": agent["clip"],
                "gamma": agent["discount"],
                "lam": agent["gae_lambda"],
                "value_loss_coef": agent["value_weight"] / 2,
                "entropy_coef": agent["entropy_weight"],
                "max_grad_norm": agent["max_grad_norm"],
                "use_clipped_value_loss": agent["clip_value"],
                "schedule": "fixed",
                "rnd_cfg": None,
            },
        }
        torch.manual_seed(config["seed"])
        env = Staggered(gymnasium.make_vec("mtt/Return-v2", arms, overrides=overrides), agent["stagger_steps"])
        with contextlib.redirect_stdout(io.StringIO()):
            self._runner = OnPolicyRunner(BatchedEnv(env, agent["reward_scale"]), settings)
        ppo = self._runner.alg
        self._log_std = ppo.actor.distribution.log_std_param
        weights = [each for each in (*ppo.actor.parameters(), *ppo.critic.parameters()) if each is not self._log_std]
        ppo.optimizer = torch.optim.Adam([{"params": weights}, {"params": [self._log_std]}], eps=1e-5, fused=True)

    def learn_until(self, steps):
        agent = self._settings
        while self._steps < min(steps, self._budget):
            progress = self._steps / self._budget
            weights, noise = self._runner.alg.optimizer.param_groups
            weights["lr"] = agent["learning_rate"] * (1.0 - progress)
            noise["lr"] = weights["lr"] * agent["log_std_rate_factor"]
            self._runner.learn(1)
            self._log_std.data.clamp_(max=(1 - progress) * agent["initial_log_std"] + progress * agent["final_log_std"])
            self._steps += agent["batch_steps"]
        return self._steps

    @torch.inference_mode()
    def act(self, observation, explore):
        return self._runner.get_inference_policy()({"policy": torch.from_numpy(observation)}).numpy()
