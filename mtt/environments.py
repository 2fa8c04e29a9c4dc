"""Gymnasium's view of the stroke loop: `mtt/Return-v2` and the others."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from mtt.api import load_config
from mtt.config.composition import offering
from mtt.config.overrides import Overrides, key_of, understood
from mtt.config.settings import checked
from mtt.errors import ConfigError
from mtt.interfaces import Flags, Floats, Indices, Outcome, Transition
from mtt.play.loop import StrokeLoop, Strokes
from mtt.plugging.context import Context
from mtt.scene import STEP_S

# Learners clip to the action space. At 4 a desired pressure moves by 0.48 of its range, of the 0.5 that is possible.
ACTION_BOUND = 4.0
OBSERVATION_BOUND = float(np.finfo(np.float32).max)


class _Strokes:
    """What the single and the batched environment share."""

    def __init__(
        self, task: str, overrides: Overrides, num_arms: int, holdout: bool, plugins: Sequence[object]
    ) -> None:
        lines = understood(overrides)
        names_task = any(key_of(line) in ("task", "run") for line in lines)
        with offering(plugins) as registry:
            config = load_config([*([] if names_task else [f"task={task}"]), *lines])
            if "num_arms" in config["robot"]:
                config["robot"]["num_arms"] = num_arms
            self.loop = StrokeLoop(Context(config, purpose="holdout" if holdout else "train", registry=registry))
        if self.loop.num_arms != num_arms:
            raise ConfigError(f"robot={config['robot']['name']} is one arm. Use gymnasium.make, or num_envs=1.")
        self.observation_space = Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (self.loop.observation_size,), np.float32)
        self.action_space = Box(-ACTION_BOUND, ACTION_BOUND, (self.loop.robot.num_muscles,), np.float32)
        self._connected = False
        self._seeded = any(key_of(line) == "seed" for line in lines)
        self._painters: list[Callable[[Outcome | None], Any]] = []
        self._outcome: Outcome | None = None  # of the last step

    def reset(self, seeds: list[int], arms: Indices | None = None) -> Floats:
        """Begin new episodes on `arms`, or on all. Without `seeds`, the random streams go on, or start at random."""
        if not seeds and not self._seeded:
            seeds = [secrets.randbits(64)]
        self._seeded = True
        if not self._connected:
            self.loop.__enter__()
            self._connected = True
        # The plugins hold on to their streams, so these are seeded in place. The held-out throws stay the same.
        for index, (_, generator) in enumerate(sorted(self.loop.context.generators.items()) if seeds else ()):
            generator.bit_generator.state = np.random.default_rng([*seeds, index]).bit_generator.state
        if seeds and arms is None:
            self.loop.restart()
        else:
            self.loop.abandon(arms)
        self._painters, self._outcome = [], None
        return self.loop.observe().copy()

    def step(self, actions: Floats) -> tuple[Transition, Strokes | None]:
        step, strokes = self.loop.step(actions)
        self._outcome = None if strokes is None else strokes.outcome
        return step, strokes

    def pictures(self, ends_shown: bool) -> tuple[Any, ...]:
        """Return each arm's RGB picture. Unless `ends_shown`, an episode that has ended is already replaced."""
        loop = self.loop
        if not self._connected:
            raise ResetNeeded("Call reset() before render().")
        paint_with = loop.context.registry.manager.hook.mtt_painter
        self._painters = self._painters or [paint_with(loop=loop, index=index) for index in range(loop.num_arms)]
        return tuple(paint(self._outcome if ends_shown else None) for paint in self._painters)

    def __getstate__(self) -> dict[str, Any]:
        if self.loop.robot.realtime:
            raise TypeError("An environment with a real-time arm cannot be copied. Call gymnasium.make again instead.")
        return vars(self) | {"_painters": []}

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


def _checked_render_mode(mode: str | None, metadata: dict[str, Any]) -> str | None:
    known = [None, *metadata["render_modes"]]
    if mode not in known:
        raise ConfigError(f"render_mode is {mode!r}, which mtt does not offer. Choose from: {known}.")
    return mode


class StrokeEnv(gymnasium.Env[Floats, Floats]):
    """One arm; an episode is one stroke.

    Args:
        task: The `task` config to start from.
        overrides: As on the command line, or a dict.
        holdout: Play the throws that training sets aside, in turn and unchanged.
        plugins: Objects or modules with hooks, which count as installed plugins do.
        render_mode: "rgb_array" makes `render` return a picture.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": round(1 / STEP_S)}  # noqa: RUF012

    def __init__(
        self,
        task: str,
        overrides: Overrides = (),
        holdout: bool = False,
        plugins: Sequence[object] = (),
        render_mode: str | None = None,
    ) -> None:
        self.render_mode = _checked_render_mode(render_mode, self.metadata)
        self._strokes = _Strokes(task, overrides, 1, holdout, plugins)
        self.observation_space, self.action_space = self._strokes.observation_space, self._strokes.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        return self._strokes.reset([] if seed is None else [seed])[0], {}

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        step, strokes = self._strokes.step(np.asarray(action)[None])
        info = {} if strokes is None else {name: values.tolist()[0] for name, values in _facts(strokes).items()}
        return step.next_observation[0], float(step.reward[0]), bool(step.terminated[0]), bool(step.truncated[0]), info

    def render(self) -> Any:
        return self._strokes.pictures(True)[0] if self.render_mode else None

    def close(self) -> None:
        self._strokes.close()


class StrokeVectorEnv(VectorEnv[Floats, Floats, Any]):
    """`num_envs` arms in one batch. It takes the arguments of `StrokeEnv`, and Gymnasium's `autoreset_mode`."""

    metadata = StrokeEnv.metadata | {"autoreset_mode": AutoresetMode.SAME_STEP}

    def __init__(
        self,
        task: str,
        num_envs: int = 1,
        overrides: Overrides = (),
        holdout: bool = False,
        plugins: Sequence[object] = (),
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
    ) -> None:
        self.render_mode = _checked_render_mode(render_mode, self.metadata)
        self.autoreset_mode = checked(autoreset_mode, AutoresetMode, "autoreset_mode")
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._strokes = _Strokes(task, overrides, num_envs, holdout, plugins)
        self.num_envs = num_envs
        self.single_observation_space = self._strokes.observation_space
        self.single_action_space = self._strokes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._observation: Floats | None = None  # as last returned
        self._ended = np.zeros(num_envs, dtype=np.bool_)  # and not yet reset

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        seeds = self._seeds(seed)
        super().reset(seed=seeds[0] if seeds else None)
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=np.bool_)))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise ValueError(f"reset_mask has {mask.dtype} of shape {mask.shape}. Give {self.num_envs} booleans.")
        if mask.all():
            self._observation = self._strokes.reset(seeds)
        elif self._observation is None:
            raise ResetNeeded("reset_mask leaves out arms that have not begun. Call reset() without it first.")
        else:
            self._observation[mask] = self._strokes.reset(seeds, np.flatnonzero(mask))[mask]
        self._ended &= ~mask
        return self._observation.copy(), {}

    def step(self, actions: Floats) -> tuple[Floats, Floats, Flags, Flags, dict[str, Any]]:
        loop, idle = self._strokes.loop, self._ended
        if self._observation is None or (idle.any() and self.autoreset_mode == AutoresetMode.DISABLED):
            raise ResetNeeded("Call reset() first, and with autoreset disabled also after each episode's end.")
        if idle.all():
            return self.reset()[0], np.zeros(self.num_envs, dtype=np.float32), ~idle, ~idle, {}
        step, strokes = self._strokes.step(np.where(idle[:, None], 0.0, actions) if idle.any() else actions)
        terminated, truncated = step.terminated & ~idle, step.truncated & ~idle
        ended = terminated | truncated
        info: dict[str, Any] = {}
        if strokes is not None and ended.any():
            for name, values in _facts(strokes).items():
                info[name], info[f"_{name}"] = np.zeros(self.num_envs, values.dtype), ended
                info[name][strokes.outcome.arms] = values
        if self.autoreset_mode == AutoresetMode.SAME_STEP:
            if info:
                info = {
                    "final_obs": step.next_observation,
                    "_final_obs": ended,
                    "final_info": info,
                    "_final_info": ended,
                }
            self._observation = loop.observe().copy()
        else:
            self._observation, self._ended = step.next_observation.copy(), ended
            if idle.any():
                # The batch cannot step without its idle arms, so they have played 10 ms of a throw. Training takes a
                # fresh one; held-out throws must all be played, so there it goes on.
                if loop.context.purpose == "train":
                    loop.abandon(np.flatnonzero(idle))
                self._observation[idle] = loop.observe()[idle]
        return self._observation.copy(), np.where(idle, 0, step.reward), terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        return self._strokes.pictures(self.autoreset_mode != AutoresetMode.SAME_STEP) if self.render_mode else None

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int]:
        """The arms share their random streams, which a list seeds together. As in Gymnasium, n means n, n + 1, ..."""
        if seed is None or isinstance(seed, int | np.integer):
            return [] if seed is None else [int(seed)]
        if len(seed) != self.num_envs:
            raise ValueError(f"seed lists {len(seed)} seeds for {self.num_envs} arms. Give one for each, or just one.")
        seeds = [int(item) for item in seed if item is not None]
        return seeds[:1] if seeds and seeds == list(range(seeds[0], seeds[0] + self.num_envs)) else seeds

    def close_extras(self, **kwargs: Any) -> None:
        self._strokes.close()
