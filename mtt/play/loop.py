"""The stroke loop: the one control step that training, evaluation, hardware and Gymnasium all use.

observation -> agent -> change of desired pressures -> robot -> racket path -> ball source -> outcome -> reward
"""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mtt.errors import ConfigError, HardwareError, PluginError
from mtt.interfaces import (
    ArmState,
    BallSource,
    Floats,
    Goal,
    Indices,
    Outcome,
    Reward,
    Robot,
    State,
    Stateful,
    Transition,
)
from mtt.play.task import Task
from mtt.plugging.context import Context
from mtt.scene import JOINTS, MUSCLES

log = logging.getLogger("mtt")

MAX_SPOILED_IN_A_ROW = 20
_NO_ARMS: Indices = np.empty(0, dtype=np.int64)


@dataclass(slots=True)
class Strokes:
    """M strokes that ended in the same step."""

    outcome: Outcome
    goal: Goal
    scores: Floats  # (M,)
    serials: Indices  # (M,) the order in which they began, from 0
    spoiled: bool  # by a fault of a real device; such strokes are neither learned from nor judged


class StrokeLoop(Stateful):
    """N arms and their balls. Inside a `with` block, alternate `observe` and `step`.

    A finished stroke's successor begins at the next `observe`, so a real arm can wait for the learner in between.
    """

    arm: ArmState
    ball: Floats  # (N, 6) as observed

    def __init__(self, context: Context, robot: Robot | None = None) -> None:
        self.task = Task(context)
        self.observation_size = context.observation_size
        self.robot: Robot = context.build("robot") if robot is None else robot
        self.num_arms = self.robot.num_arms
        self.context = replace(context, num_arms=self.num_arms)
        self.balls: BallSource = self.context.build("ball_source")
        self.reward: Reward = self.context.build("reward")
        self._check_the_combination()

        self.targets = np.zeros((self.num_arms, 2))
        self.serials = np.zeros(self.num_arms, dtype=np.int64)
        self.keep_arm_states = False
        self._parts = context.observation_parts
        self._racket_start = np.zeros((self.num_arms, 3))
        self._lengths = np.zeros(self.num_arms, dtype=np.int64)
        self._spoiled_in_a_row = 0
        self.restart()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # The arm connects last and leaves first: a missing tracker is found before it moves.
            stack.enter_context(self.balls)
            stack.enter_context(self.robot)
            self._devices = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._devices.close()

    def restart(self) -> None:
        """Drop the strokes under way, and begin again with the first throw and serial number."""
        self._waiting = np.arange(self.num_arms)
        self._begun = 0
        self.balls.rewind()

    def abandon(self) -> None:
        """Drop the strokes under way, and go on with the next throws."""
        self._waiting = np.arange(self.num_arms)

    def observe(self) -> Floats:
        """Begin a stroke on each arm that has none, and return the (N, D) observation."""
        if len(self._waiting):
            arms, self._waiting = self._waiting, _NO_ARMS
            self.arm = self.robot.reset(arms)
            self.ball = self.balls.reset(arms)
            if self.robot.realtime:
                self.arm = self.robot.begin_stroke() or self.arm
            serials = np.arange(self._begun, self._begun + len(arms))
            self.serials[arms] = serials
            self.targets[arms] = self.task.targets(serials, self.balls.throw_count)
            if self._begun == 0:
                self._check_shapes()
            self._begun += len(arms)
            self._racket_start[arms] = self.arm.racket_path[arms, -1]
            self._lengths[arms] = 0
            self._observation = self._read()
        return self._observation

    def step(self, action: Floats) -> tuple[Transition, Strokes | None]:
        """Apply (N, 8) actions for 10 ms. Each moves its desired pressure by sigmoid(action) - 0.5 of the range."""
        observation = self.observe()
        action = self._checked("agent", "actions", np.array(action, dtype=np.float32), (self.num_arms, MUSCLES))
        arm_before = self.arm.copy() if self.keep_arm_states else None
        desired = self.arm.desired + 0.5 * np.tanh(0.5 * action)  # the same function, and it cannot overflow
        self.arm = self.robot.step(np.minimum(np.maximum(desired, 0.0), 1.0))
        self._lengths += 1
        expired = self._lengths >= self.task.max_steps
        self.ball, outcome = self.balls.step(self.arm, expired)
        self._observation = self._read()

        reward = np.zeros(self.num_arms, dtype=np.float32)
        terminated, truncated = np.zeros((2, self.num_arms), dtype=np.bool_)
        strokes = None
        if outcome is not None:
            strokes = self._score(outcome)
            self._waiting = arms = outcome.arms
            out_of_time = expired[arms] & ~outcome.hit
            truncated[arms], terminated[arms] = out_of_time, ~out_of_time
            reward[arms] = strokes.scores * ~out_of_time
        elif expired.any():
            raise PluginError(f"{self.context.describe('ball_source')} did not end an expired stroke. It must.")
        transition = Transition(observation, action, reward, self._observation, terminated, truncated)
        if self.keep_arm_states:
            transition.arm_before, transition.arm_after = arm_before, self.arm.copy()
        if strokes is not None and self.robot.realtime:
            self.robot.rest()
            self._count_spoiled(strokes)
        return transition, strokes

    def statistics(self) -> dict[str, Any]:
        return {**self.robot.statistics(), **self.balls.statistics()}

    def state_dict(self) -> State:
        """Return the strokes under way. Real strokes cannot be continued, so a real-time loop saves none."""
        state = {"setup": self._setup(), "robot": self.robot.state_dict(), "balls": self.balls.state_dict()}
        # A plugin that saves no state cannot go on in mid-stroke either.
        if not self.robot.realtime and self._begun and state["robot"] and state["balls"]:
            state["strokes"] = {name: getattr(self, name) for name in _STROKE_STATE}
            state["arm"] = {name: getattr(self.arm, name) for name in ArmState.__slots__}
        return state

    def load_state_dict(self, state: State) -> None:
        if state["setup"] != self._setup():
            log.info("The robot or the balls differ from the checkpoint's, so new strokes begin.")
            return
        self.robot.load_state_dict(state["robot"])
        self.balls.load_state_dict(state["balls"])
        if "strokes" in state:
            for name in _STROKE_STATE:
                setattr(self, name, state["strokes"][name])
            self.arm = ArmState(**state["arm"])
            self._observation = self._read()

    def _setup(self) -> State:
        config = self.context.config
        return {"robot": config["robot"], "balls": config["ball_source"], "throws": self.balls.throw_count}

    def _read(self) -> Floats:
        values = [part.read(self.arm, self.ball, self.targets) for part in self._parts]
        observation = np.concatenate(values, axis=1, dtype=np.float32)
        if not np.isfinite(observation).all():
            self._check_shapes()  # names the culprit
            raise PluginError("An observation is too large for 32-bit numbers. Check the units of robot and balls.")
        return observation

    def _score(self, outcome: Outcome) -> Strokes:
        arms = outcome.arms
        count = len(arms)
        shapes = [outcome.hit.shape, outcome.returned.shape, outcome.ball_speed.shape, outcome.miss_distance.shape]
        if shapes != [(count,)] * 4 or outcome.landing.shape != (count, 2) or len(outcome.throws) != count:
            raise PluginError(
                f"{self.context.describe('ball_source')} returned an outcome whose shapes do not fit its {count} "
                "finished arms. Compare it with mtt.Outcome."
            )
        goal = Goal(self.targets[arms], self._racket_start[arms])
        spoiled = self.arm.spoiled or outcome.spoiled
        scores = np.zeros(count) if spoiled else np.asarray(self.reward(outcome, goal))
        return Strokes(outcome, goal, self._checked("reward", "scores", scores, (count,)), self.serials[arms], spoiled)

    def _count_spoiled(self, strokes: Strokes) -> None:
        self._spoiled_in_a_row = self._spoiled_in_a_row + 1 if strokes.spoiled else 0
        if self._spoiled_in_a_row >= MAX_SPOILED_IN_A_ROW:
            cause = "the ball was lost" if strokes.outcome.spoiled else "the arm's deadlines were missed"
            raise HardwareError(
                f"{MAX_SPOILED_IN_A_ROW} strokes in a row were spoiled, the last because {cause}. "
                "Check the tracker, the network and this computer's load."
            )

    def _check_the_combination(self) -> None:
        source, robot = self.context.config["ball_source"]["name"], self.context.config["robot"]["name"]
        if self.balls.realtime and not self.robot.realtime:
            raise ConfigError(
                f"ball_source={source} follows live balls, which robot={robot} cannot touch because it does not run "
                "in real time. Choose a real arm, such as robot=pamy2, or recorded balls: ball_source=hysr."
            )
        if self.robot.realtime and self.num_arms != 1:
            raise ConfigError(f"robot={robot} runs in real time with {self.num_arms} arms. Use one arm.")
        if not self.balls.lands:
            if getattr(self.reward, "needs_landing", True):
                self.reward = self.context.build("reward", {"name": "hit"})
            if self.context.purpose != "holdout":
                log.info(f"ball_source={source} simulates no flight: only hitting is scored; landing figures are null.")

    def _check_shapes(self) -> None:
        count = self.num_arms
        samples = max(np.shape(self.arm.racket_path)[1], 2) if np.ndim(self.arm.racket_path) == 3 else 2
        for name, shape in (
            ("angles", (count, JOINTS)),
            ("speeds", (count, JOINTS)),
            ("pressures", (count, MUSCLES)),
            ("desired", (count, MUSCLES)),
            ("racket_path", (count, samples, 3)),
            ("racket_normals", (count, samples, 3)),
        ):
            self._checked("robot", name, np.asarray(getattr(self.arm, name)), shape)
        self._checked("ball_source", "balls", np.asarray(self.ball), (count, 6))
        for name, part in zip(self.context.config["observation"], self._parts, strict=True):
            values = np.asarray(part.read(self.arm, self.ball, self.targets))
            if values.shape != (count, part.size) or not np.isfinite(values).all():
                raise PluginError(
                    f"{self.context.registry.describe('observation', name)} gave values of shape {values.shape} "
                    f"where finite ones of shape {(count, part.size)} were due. Check that plugin."
                )

    def _checked(self, kind: str, what: str, values: Floats, shape: tuple[int, ...]) -> Floats:
        if values.shape != shape or not np.isfinite(values).all():
            self.context.refuse(kind, what, values, shape)
        return values


_STROKE_STATE = ("ball", "targets", "serials", "_racket_start", "_lengths", "_waiting", "_begun")
