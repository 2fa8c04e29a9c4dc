"""Gymnasium's view of the stroke loop: `mtt/Return-v0` and `mtt/Smash-v0`."""

from collections.abc import Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mtt.api import load_config
from mtt.errors import ConfigError
from mtt.interfaces import Flags, Floats
from mtt.play.loop import StrokeLoop, Strokes
from mtt.plugging.context import Context

# Learners clip to the action space. At 4 a desired pressure moves by 0.48 of its range, of the 0.5 that is possible.
ACTION_BOUND = 4.0
OBSERVATION_BOUND = float(np.finfo(np.float32).max)


class _Strokes:
    """What the single and the batched environment share."""

    def __init__(self, task: str, overrides: Sequence[str], num_arms: int, holdout: bool) -> None:
        if isinstance(overrides, str):
            raise ConfigError(f"overrides is one string. Give a list, such as {overrides.split()}.")
        names_task = any(override.startswith(("task=", "run=")) for override in overrides)
        config = load_config([*([] if names_task else [f"task={task}"]), *overrides])
        if "num_arms" in config["robot"]:
            config["robot"]["num_arms"] = num_arms
        self.loop = StrokeLoop(Context(config, purpose="holdout" if holdout else "train"))
        if self.loop.num_arms != num_arms:
            raise ConfigError(f"robot={config['robot']['name']} is one arm. Use gymnasium.make, or num_envs=1.")
        self.observation_space = Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (self.loop.observation_size,), np.float32)
        self.action_space = Box(-ACTION_BOUND, ACTION_BOUND, (self.loop.robot.num_muscles,), np.float32)
        self._connected = False

    def reset(self, seed: int | None) -> Floats:
        if not self._connected:
            self.loop.__enter__()
            self._connected = True
        if seed is not None:
            # The plugins hold on to their streams, so these are seeded in place. The held-out throws stay the same.
            for index, (_, generator) in enumerate(sorted(self.loop.context.generators.items())):
                generator.bit_generator.state = np.random.default_rng([seed, index]).bit_generator.state
            self.loop.restart()
        else:
            self.loop.abandon()
        return self.loop.observe().copy()

    def close(self) -> None:
        if self._connected:
            self._connected = False
            self.loop.__exit__()


def _facts(strokes: Strokes) -> dict[str, Any]:
    outcome = strokes.outcome
    offset = outcome.landing - strokes.goal.target
    return {
        "hit": outcome.hit,
        "returned": outcome.returned,
        "landing_error_m": np.hypot(offset[:, 0], offset[:, 1]),
        "ball_speed_mps": outcome.ball_speed,
        "spoiled": np.full(len(offset), strokes.spoiled),
        **strokes.columns,
    }


class StrokeEnv(gymnasium.Env[Floats, Floats]):
    """One arm; an episode is one stroke.

    Args:
        task: The `task` config to start from.
        overrides: Hydra overrides, as on the command line.
        holdout: Deal the throws that training sets aside, in turn and unchanged.
    """

    def __init__(self, task: str, overrides: Sequence[str] = (), holdout: bool = False) -> None:
        self._strokes = _Strokes(task, overrides, 1, holdout)
        self.observation_space, self.action_space = self._strokes.observation_space, self._strokes.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        return self._strokes.reset(seed)[0], {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        step, strokes = self._strokes.loop.step(np.asarray(action)[None])
        info = {} if strokes is None else {name: values[0].item() for name, values in _facts(strokes).items()}
        return step.next_observation[0], float(step.reward[0]), bool(step.terminated[0]), bool(step.truncated[0]), info

    def close(self) -> None:
        self._strokes.close()


class StrokeVectorEnv(VectorEnv[Floats, Floats, Any]):
    """`num_envs` arms in one batch. A finished stroke is reset in the same step; see `info["final_obs"]`."""

    metadata: ClassVar[dict[str, Any]] = {"autoreset_mode": AutoresetMode.SAME_STEP}  # type: ignore[misc]

    def __init__(self, task: str, num_envs: int = 1, overrides: Sequence[str] = (), holdout: bool = False) -> None:
        self._strokes = _Strokes(task, overrides, num_envs, holdout)
        self.num_envs = num_envs
        self.single_observation_space = self._strokes.observation_space
        self.single_action_space = self._strokes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        return self._strokes.reset(seed), {}

    def step(self, actions: Floats) -> tuple[Floats, Floats, Flags, Flags, dict[str, Any]]:
        step, strokes = self._strokes.loop.step(actions)
        info: dict[str, Any] = {}
        if strokes is not None:
            ended = step.terminated | step.truncated
            final = {}
            for name, values in _facts(strokes).items():
                final[name], final[f"_{name}"] = np.zeros(self.num_envs, values.dtype), ended
                final[name][strokes.outcome.arms] = values
            info = {"final_obs": step.next_observation, "_final_obs": ended, "final_info": final, "_final_info": ended}
        return self._strokes.loop.observe(), step.reward, step.terminated, step.truncated, info

    def close_extras(self, **kwargs: Any) -> None:
        self._strokes.close()
