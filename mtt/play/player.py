"""A robot as a policy meets it: what the policy is shown, and what its actions do."""

from dataclasses import dataclass, replace

import numpy as np
from pydantic import PositiveFloat

from mtt.config.settings import configure
from mtt.errors import ConfigError, PluginError
from mtt.interfaces import ArmState, Floats, Indices, Robot, SimulatorPart, Traits
from mtt.plugging.context import Context, all_finite


@dataclass(frozen=True)
class ActionSettings:
    gain: PositiveFloat


class Player:
    """N arms with the config's `observation` and `action`. The loop has one; a task may keep another as a partner."""

    arm: ArmState  # the present state, from the first `reset` on

    def __init__(self, context: Context, robot: Robot | None = None) -> None:
        self.robot: Robot = context.build("robot") if robot is None else robot
        context.adopt_shape(self.robot.num_joints, self.robot.num_muscles, "the robot")
        self.context = replace(context, num_arms=self.robot.num_arms)
        for name, part in zip(context.config["observation"], context.observation_parts, strict=True):
            if isinstance(part, SimulatorPart):
                raise ConfigError(f"observation lists {name}, which no real arm knows. Move it to critic_observation.")
        self._parts = [(part, 9 if Traits.of(part).wants_spin else 6) for part in context.observation_parts]
        self._half_gain = 0.5 * configure(ActionSettings, context.config.get("action", {"gain": 1.0}), "action").gain

    def reset(self, arms: Indices) -> None:
        self.arm = self.robot.reset(arms)

    def move(self, action: Floats) -> Floats:
        """Apply (N, muscles) actions for one control step, and return a copy of them as float32."""
        shape = (self.robot.num_arms, self.robot.num_muscles)
        action = self.context.checked("agent", "actions", np.array(action, dtype=np.float32), shape)
        self.arm = self.robot.step(self.command(action))
        return action

    def command(self, action: Floats) -> Floats:
        """Return the desired pressures: each action moves its own by sigmoid(gain * action) - 0.5 of the range."""
        desired = self.arm.desired + 0.5 * np.tanh(self._half_gain * action)  # the same, and it cannot overflow
        return np.minimum(np.maximum(desired, 0.0), 1.0)

    def observe(self, ball: Floats, targets: Floats) -> Floats:
        """Return the (N, D) observation, given the (N, 6) observed balls and the (N, 2) targets."""
        seen = {6: ball[:, :6], 9: ball}
        values = [part.read(self.arm, seen[width], targets) for part, width in self._parts]
        observation = np.concatenate(values, axis=1, dtype=np.float32)
        if not all_finite(observation):
            self.check(ball, targets)  # names the culprit
            raise PluginError("An observation is too large for 32-bit numbers. Check the units of robot and balls.")
        return observation

    def check(self, ball: Floats, targets: Floats) -> None:
        """Name the plugin whose values have the wrong shape or are not finite."""
        arm, robot, count = self.arm, self.robot, self.robot.num_arms
        for names, attribute in ((("angles", "speeds"), "num_joints"), (("pressures", "desired"), "num_muscles")):
            for name in names:
                values, width = np.asarray(getattr(arm, name)), getattr(robot, attribute)
                if values.ndim == 2 and len(values) == count and values.shape[1] != width:
                    raise PluginError(
                        f"{self.context.describe('robot')} gave {values.shape[1]} {name} for each arm, but its "
                        f"{attribute} is {width}. Set that attribute to the robot's own number."
                    )
                self.context.checked("robot", name, values, (count, width))
        samples = max(np.shape(arm.racket_path)[1], 2) if np.ndim(arm.racket_path) == 3 else 2
        for name in ("racket_path", "racket_normals"):
            self.context.checked("robot", name, np.asarray(getattr(arm, name)), (count, samples, 3))
        self.context.checked("ball_source", "balls", np.asarray(ball), (count, 9 if np.shape(ball)[-1:] == (9,) else 6))
        for name, (part, width) in zip(self.context.config["observation"], self._parts, strict=True):
            values = np.asarray(part.read(arm, ball[:, :width], targets))
            if values.shape != (count, part.size) or not np.isfinite(values).all():
                raise PluginError(
                    f"{self.context.registry.describe('observation', name)} gave values of shape {values.shape} "
                    f"where finite ones of shape {(count, part.size)} were due. Check that plugin."
                )
