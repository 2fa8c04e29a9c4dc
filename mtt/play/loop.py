"""The stroke loop: the one control step that training, evaluation, hardware and Gymnasium all use.

observation -> agent -> change of desired pressures -> robot -> racket path -> ball source -> outcome -> reward
"""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from mtt.config.settings import checked, configure, suggest
from mtt.errors import ConfigError, HardwareError, PluginError
from mtt.interfaces import (
    Agent,
    ArmState,
    BallSource,
    Columns,
    Cost,
    Flags,
    Floats,
    Goal,
    Indices,
    ObservationPart,
    Outcome,
    Reward,
    Robot,
    SimulatorPart,
    State,
    Stateful,
    Step,
    Task,
    Traits,
    Transition,
)
from mtt.play.critic import critic_parts
from mtt.play.player import Player
from mtt.play.table import TOUCH_COST, touches_table
from mtt.plugging.context import Context, all_finite

log = logging.getLogger("mtt")

MAX_SPOILED_IN_A_ROW = 20
_NO_ARMS: Indices = np.empty(0, dtype=np.int64)
GridSize = Annotated[int, Field(ge=1, le=100)]


@dataclass(frozen=True)
class EvalSettings:
    episodes: Annotated[int, Field(ge=1, le=1_000_000)] | None
    every: PositiveInt | None
    target: tuple[float, float] | None  # this and the next are for the task
    grid: tuple[GridSize, GridSize] | None


@dataclass(slots=True)
class Strokes:
    """M episodes that ended in the same step. In most tasks, an episode is one stroke."""

    outcome: Outcome
    goal: Goal
    scores: Floats  # (M,) all that each episode earned
    serials: Indices  # (M,) the order in which they began, from 0
    spoiled: bool  # by a fault of a real device; such strokes are neither learned from nor judged
    columns: Columns = field(default_factory=dict)  # the task's own


class StrokeLoop(Stateful):
    """N arms and their balls. Inside a `with` block, alternate `observe` and `step`.

    A finished episode's successor begins at the next `observe`, so a real arm can wait for the learner in between.
    """

    ball: Floats  # (N, 6) as observed

    def __init__(self, context: Context, robot: Robot | None = None, balls: BallSource | None = None) -> None:
        self.evaluation = configure(EvalSettings, context.config["eval"], "eval")
        self._player = Player(context, robot)
        self.robot, self.context = self._player.robot, self._player.context
        self.num_arms, self.observation_size = self.robot.num_arms, context.observation_size
        self.task = _build_task(self.context)
        self.balls: BallSource = self.task.ball_source(self.robot) or balls or self.context.build("ball_source")
        self.balls.meet(self.robot)
        self.reward: Reward = self.context.build("reward")
        self._check_the_combination()
        self._costs = _build_costs(self.context)
        self._critic_parts: dict[str, ObservationPart | SimulatorPart] = {}

        self.targets = np.zeros((self.num_arms, 2))
        self.serials = np.zeros(self.num_arms, dtype=np.int64)
        self.keep_arm_states = False
        self._racket_start = np.zeros((self.num_arms, 3))
        self._lengths = np.zeros(self.num_arms, dtype=np.int64)
        self._earned = np.zeros(self.num_arms)  # before the episode's end
        self._spoiled_in_a_row = 0
        self.restart()
        self._watchers = context.registry.manager.hook.mtt_step_watcher(loop=self)

    @property
    def arm(self) -> ArmState:
        return self._player.arm

    @property
    def began(self) -> Flags:
        """After `observe`: which of the N arms are about to play the first step of an episode."""
        return self._lengths == 0

    def held_out(self) -> "StrokeLoop":
        """Return a loop for the throws that training sets aside. It shares the devices that run in real time."""
        robot, balls = self.robot if self.robot.realtime else None, self.balls if self.balls.realtime else None
        return StrokeLoop(replace(self.context, purpose="holdout"), robot, balls)

    def serve(self, agent: Agent) -> None:
        """From now on, fill the transitions with what `agent` wants for learning."""
        self.keep_arm_states, self._critic_parts = agent.wants_arm_states, critic_parts(self.context)
        if self._critic_parts and not agent.wants_critic_observation:
            raise ConfigError(
                f"{self.context.describe('agent')} has no use for critic_observation. "
                "Choose agent=ppo, or set 'critic_observation=[]'."
            )
        for name, part in self._critic_parts.items():
            if isinstance(part, SimulatorPart) and part.read(self.robot, self.balls) is None:
                raise ConfigError(
                    f"critic_observation lists {name}, which is not known with {self.context.describe('robot')} and "
                    "this run's balls. Remove it, or train in a simulator that knows it."
                )
        self.task.meet(agent)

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
        """Drop the episodes under way, and begin again with the first throw and serial number."""
        self._waiting = np.arange(self.num_arms)
        self._begun = 0
        self.balls.rewind()

    def abandon(self, arms: Indices | None = None) -> None:
        """Drop the episodes under way, on these arms or on all, and go on with the next throws."""
        self._waiting = np.arange(self.num_arms) if arms is None else np.union1d(self._waiting, arms)

    def observe(self) -> Floats:
        """Begin an episode on each arm that has none, and return the (N, D) observation."""
        if len(self._waiting):
            arms, self._waiting = self._waiting, _NO_ARMS
            self._player.reset(arms)
            self.ball = self.balls.reset(arms)
            self.serials[arms] = serials = np.arange(self._begun, self._begun + len(arms))
            targets = np.asarray(self.task.begin(arms, serials, self.balls.throw_count), dtype=np.float64)
            if targets.shape not in ((2,), (1, 2), (len(arms), 2)):
                self.context.refuse("task", "targets", targets, (len(arms), 2))
            self.targets[arms] = targets
            if self._begun == 0:
                self.context.checked("task", "targets", self.targets, self.targets.shape)
                self._player.check(self.ball, self.targets)
            self._begun += len(arms)
            if self.robot.realtime:  # as late as can be, since the first action is due from here on
                self._player.arm = self.robot.begin_stroke() or self.arm
            self._racket_start[arms] = self.arm.racket_path[arms, -1]
            self._lengths[arms] = self._earned[arms] = 0
            self._observation = self._player.observe(self.ball, self.targets)
        return self._observation

    def step(self, action: Floats, rest: bool = True) -> tuple[Transition, Strokes | None]:
        """Apply (N, muscles) actions for 10 ms, and return the step and the episodes that it ended.

        After its episode's last step a real arm is brought to rest, unless the caller will call `rest` itself.
        """
        observation = self.observe()
        arm_before = self.arm.copy() if self.keep_arm_states else None
        desired_before, critic_before = self.arm.desired.copy(), self._observe_for_critic()
        action = self._player.move(action)
        self._lengths += 1
        expired = self._lengths >= self.task.max_steps
        stopped = self.task.stop(self.arm, self.ball)
        due = expired if stopped is None else expired | stopped
        if (touched := touches_table(self.arm, self.context.scene)) is not None:
            due, expired = due | touched, expired & ~touched  # lost, and not merely out of time
        self.ball, outcome = self.balls.step(self.arm, due)
        self._observation = self._player.observe(self.ball, self.targets)

        reward = np.zeros(self.num_arms, dtype=np.float32)
        if (earned := self.task.step_reward(self.arm, self.ball)) is not None:
            earned = self.context.checked("task", "rewards", np.asarray(earned), reward.shape)
            earned = earned if touched is None else np.where(touched, np.minimum(earned, 0.0), earned)
            reward += earned
            self._earned += earned
        terminated, truncated = np.zeros((2, self.num_arms), dtype=np.bool_)
        strokes, scores = None, np.zeros(self.num_arms)
        if outcome is not None:
            if self.robot.realtime:
                self.robot.end_stroke()
            strokes = self._score(outcome, touched)
            self._waiting = arms = outcome.arms
            out_of_time = expired[arms] & self.task.unfinished(outcome)
            truncated[arms], terminated[arms] = out_of_time, ~out_of_time
            scores[arms] = strokes.scores * ~out_of_time
            reward += scores
            strokes.scores = strokes.scores + self._earned[arms]
        elif np.count_nonzero(due):
            raise PluginError(f"{self.context.describe('ball_source')} did not end an expired stroke. It must.")
        uncertainty = self.robot.doubt() if self._costs else None
        if uncertainty is not None:
            uncertainty = self.context.checked("robot", "uncertainties", np.array(uncertainty), reward.shape)
        step = Step(self.arm, desired_before, uncertainty, outcome, scores, self.targets, truncated)
        for name, cost in self._costs.items():
            if (amounts := cost(step)) is not None:
                reward -= self._checked("cost", name, amounts, reward.shape)
        transition = Transition(observation, action, reward, self._observation, terminated, truncated)
        if self.keep_arm_states:
            transition.arm_before, transition.arm_after = arm_before, self.arm.copy()
            transition.uncertainty = uncertainty
        transition.critic_observation, transition.next_critic_observation = critic_before, self._observe_for_critic()
        if self._watchers:
            self._tell_watchers(outcome)
        if strokes is not None and self.robot.realtime and rest:
            self.rest(strokes)
        return transition, strokes

    def rest(self, strokes: Strokes) -> None:
        """Bring a real arm to rest after the episode that has just ended."""
        self.robot.rest()
        self._count_spoiled(strokes)

    def statistics(self) -> dict[str, Any]:
        return {**self.robot.statistics(), **self.balls.statistics()}

    def state_dict(self) -> State:
        """Return the episodes under way. Real strokes cannot be continued, so a real-time loop saves none."""
        state = {"setup": self._setup(), "robot": self.robot.state_dict(), "balls": self.balls.state_dict()}
        state["task"] = self.task.state_dict()
        # A plugin that saves no state cannot go on in mid-stroke either.
        if not self.robot.realtime and self._begun and state["robot"] and state["balls"]:
            state["strokes"] = {name: vars(self)[name] for name in _STROKE_STATE}
            state["arm"] = {name: getattr(self.arm, name) for name in ArmState.__slots__}
        return state

    def load_state_dict(self, state: State) -> None:
        if not _agrees(state["setup"], self._setup()):
            log.info("The robot, the balls or the task differ from the checkpoint's, so new strokes begin.")
            return
        self.robot.load_state_dict(state["robot"])
        self.balls.load_state_dict(state["balls"])
        if "task" in state:
            self.task.load_state_dict(state["task"])
        if "strokes" in state:
            vars(self).update({name: value for name, value in state["strokes"].items() if name in _STROKE_STATE})
            self._player.arm = ArmState(**state["arm"])
            self._observation = self._player.observe(self.ball, self.targets)

    def _setup(self) -> State:
        config = self.context.config
        setup = {"robot": config["robot"], "balls": config["ball_source"], "throws": self.balls.throw_count}
        return setup | {"task": config["task"]}

    def _observe_for_critic(self) -> Floats | None:
        columns = []
        for name, part in self._critic_parts.items():
            if isinstance(part, SimulatorPart):
                values = part.read(self.robot, self.balls)
            else:
                values = part.read(self.arm, self.ball[:, : 9 if Traits.of(part).wants_spin else 6], self.targets)
            columns.append(self._checked("observation", name, values, (self.num_arms, part.size)))
        return np.concatenate(columns, axis=1, dtype=np.float32) if columns else None

    def _checked(self, kind: str, name: str, values: Any, shape: tuple[int, ...]) -> Floats:
        values = np.asarray(values)
        if values.shape != shape or not all_finite(values):
            raise PluginError(
                f"{self.context.registry.describe(kind, name)} gave values of shape {values.shape} where finite "
                f"ones of shape {shape} were due. Check that plugin."
            )
        return values

    def _score(self, outcome: Outcome, touched: Flags | None) -> Strokes:
        arms = outcome.arms
        count = len(arms)
        shapes = [outcome.hit.shape, outcome.returned.shape, outcome.ball_speed.shape, outcome.miss_distance.shape]
        if shapes != [(count,)] * 4 or outcome.landing.shape != (count, 2) or len(outcome.throws) != count:
            raise PluginError(
                f"{self.context.describe('ball_source')} returned an outcome whose shapes do not fit its {count} "
                "finished arms. Compare it with mtt.Outcome."
            )
        if touched is not None:
            outcome.touched_table, outcome.returned = touched[arms], outcome.returned & ~touched[arms]
        goal = Goal(self.targets[arms], self._racket_start[arms])
        if self.arm.spoiled or outcome.spoiled:
            return Strokes(outcome, goal, np.zeros(count), self.serials[arms], True)
        kind, scores = "task", self.task.score(outcome, goal)
        if scores is None:
            kind, scores = "reward", self.reward(outcome, goal)
        scores = self.context.checked(kind, "scores", np.asarray(scores), (count,))
        if touched is not None:
            scores = np.where(outcome.touched_table, np.minimum(scores, 0.0) - TOUCH_COST, scores)
        columns = {name: np.array(values) for name, values in self.task.columns(outcome, goal).items()}
        for name, values in columns.items():
            if values.shape != (count,):
                self.context.refuse("task", f"the column {name}", values, (count,))
        return Strokes(outcome, goal, scores, self.serials[arms], False, columns)

    def _tell_watchers(self, outcome: Outcome | None) -> None:
        for watcher in tuple(self._watchers):
            try:
                watcher(outcome)
            except Exception as error:
                self._watchers.remove(watcher)
                log.warning(f"The step watcher {watcher} failed: {type(error).__name__}: {error}. The run goes on.")

    def _count_spoiled(self, strokes: Strokes) -> None:
        self._spoiled_in_a_row = self._spoiled_in_a_row + 1 if strokes.spoiled else 0
        if self._spoiled_in_a_row >= MAX_SPOILED_IN_A_ROW:
            cause = "the ball was lost" if strokes.outcome.spoiled else "the arm's deadlines were missed"
            raise HardwareError(
                f"{MAX_SPOILED_IN_A_ROW} strokes in a row were spoiled, the last because {cause}. "
                "Check the tracker, the network and this computer's load."
            )

    def _check_the_combination(self) -> None:
        config = self.context.config
        source, robot = config["ball_source"]["name"], config["robot"]["name"]
        if self.balls.realtime and not self.robot.realtime:
            raise ConfigError(
                f"ball_source={source} follows live balls, which robot={robot} cannot touch because it does not run "
                "in real time. Choose a real arm, such as robot=pamy2, or recorded balls: ball_source=hysr."
            )
        if self.robot.realtime and self.num_arms != 1:
            raise ConfigError(f"robot={robot} runs in real time with {self.num_arms} arms. Use one arm.")
        if not self.balls.lands:
            if Traits.of(self.reward).needs_landing:
                self.reward = self.context.build("reward", {"name": "hit"})
            if self.context.purpose != "holdout":
                log.info(f"ball_source={source} simulates no flight: only hitting is scored; landing figures are null.")
        for kind, plugin in (("reward", self.reward), ("task", self.task)):
            if Traits.of(plugin).needs_spin and not self.balls.realtime:
                rebound = replace(self.context, generators={}).build("rebound")
                if not Traits.of(rebound).gives_spin:
                    raise ConfigError(
                        f"{kind}={config[kind]['name']} needs the struck ball's spin, and "
                        f"rebound={config['rebound']['name']} gives none. Add rebound=spin."
                    )


_STROKE_STATE = ("ball", "targets", "serials", "_racket_start", "_lengths", "_earned", "_waiting", "_begun")


def _build_task(context: Context) -> Task:
    settings = context.config["task"]
    checked(settings["reward_scale"], PositiveFloat, "task.reward_scale")
    # A config that builds on task=return may go by a name of its own.
    renamed = settings["name"] not in context.registry.names("task") and {"target", "margin"} <= settings.keys()
    task: Task = context.build("task", settings | {"name": "return"} if renamed else None)
    task.max_steps = checked(settings["max_steps"], Annotated[int, Field(ge=1, le=100_000)], "task.max_steps")
    return task


def _build_costs(context: Context) -> dict[str, Cost]:
    """Return the costs that apply: in training, those with a weight."""
    costs, known = {}, context.registry.names("cost")
    for name, weight in checked(context.config.get("costs") or {}, dict[str, Any], "costs").items():
        if checked(weight, NonNegativeFloat, f"costs.{name}") and context.purpose == "train":
            if name not in known:
                raise ConfigError(f"costs.{name} is no installed cost. {suggest(name, known)}")
            factory = context.registry.factory("cost", name)
            costs[name] = configure(factory, {}, "costs", weight=float(weight), context=replace(context, kind="cost"))
    return costs


def _agrees(saved: Any, now: Any) -> bool:
    """Compare two setups, apart from the keys that were added after the checkpoint was written."""
    if isinstance(saved, dict) and isinstance(now, dict):
        return all(key in now and _agrees(value, now[key]) for key, value in saved.items())
    return bool(saved == now)
