"""Feed an agent from the stroke loop until a budget of steps is spent."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from mtt.interfaces import Agent, State, Stateful, Transition
from mtt.play.loop import StrokeLoop, Strokes
from mtt.play.scores import flat, rates
from mtt.runs.stopping import uninterrupted
from mtt.scene import STEP_S

RESET_S = 3.0  # the paper's arm takes 2 to 4 s to return to its start posture
USUAL_STROKE_STEPS = 95
_COUNTERS = ("steps", "episodes", "spoiled", "_steps_at_update")


def robot_minutes(steps: int, episodes: int) -> float:
    """Return the time that a real arm would need, counted as the paper does."""
    return (steps * STEP_S + episodes * RESET_S) / 60


def length_on_the_arm(loop: StrokeLoop, steps: int, episodes: int) -> str:
    """Say how long a real arm will need for so many steps of training and episodes of evaluation."""
    stroke = min(USUAL_STROKE_STEPS, loop.task.max_steps)
    strokes = math.ceil(steps / stroke) + episodes
    minutes = robot_minutes(strokes * stroke, strokes) + strokes * loop.balls.wait_s / 60
    length = f"{minutes / 60:,.1f} hours" if minutes >= 90 else f"{minutes:.{int(minutes < 10)}f} minutes"
    training = f"{steps:,} steps of training (set by steps) and " if steps else ""
    return f"This will take about {length} on the arm: {training}{episodes:,} strokes of evaluation (eval.episodes)."


def play_step(loop: StrokeLoop, agent: Agent) -> tuple[Transition, Strokes | None]:
    """Let `agent` explore for one step. After an episode's end, the caller brings a real arm to rest."""
    observation, began = loop.observe(), loop.began
    if np.count_nonzero(began):
        agent.begin(began)
    before = agent.episode_state
    transition, strokes = loop.step(agent.act(observation, True), rest=False)
    transition.episode_state, transition.next_episode_state = before, agent.episode_state
    return transition, strokes


class Trainer(Stateful):
    """Inside the loop's `with` block, call `advance` until `done`."""

    def __init__(self, loop: StrokeLoop, agent: Agent, budget: int) -> None:
        self.agent, self.budget = agent, budget
        self.steps = self.episodes = self.spoiled = 0
        self.consistent = True  # false while, or if an error left, agent and counters half updated
        self.after_real_stroke: Callable[[], None] = lambda: None  # once it is recorded, and before the arm returns
        self._steps_at_update = 0
        self._strokes: list[Strokes] = []  # since the last update
        self.loop = loop

    @property
    def loop(self) -> StrokeLoop:
        """Between updates, another may be put in its place."""
        return self._loop

    @loop.setter
    def loop(self, loop: StrokeLoop) -> None:
        loop.serve(self.agent)
        self._loop = loop

    @property
    def done(self) -> bool:
        # A real arm can be stopped between its last stroke and the update that follows.
        return (self._steps_at_update if self.loop.robot.realtime else self.steps) >= self.budget

    def advance(self) -> dict[str, float | None] | None:
        """Play up to the next update, or one stroke on a real arm. Return the update's metrics, if there was one."""
        if self.loop.robot.realtime:
            return self._advance_in_real_time()
        with self._changing():
            while True:
                transition, strokes = play_step(self.loop, self.agent)
                self._stagger(transition)
                self.agent.record(transition)
                self.steps += self.loop.num_arms
                if strokes is not None:
                    self._count(strokes)
                if self.agent.ready() or self.done:
                    return self._learn()

    def state_dict(self) -> State:
        counters = {name: vars(self)[name] for name in _COUNTERS}
        return {"counters": counters, "loop": self.loop.state_dict(), "episode_state": self.agent.episode_state}

    def load_state_dict(self, state: State) -> None:
        vars(self).update({name: state["counters"][name] for name in _COUNTERS})
        self.loop.load_state_dict(state["loop"])
        self.agent.episode_state = state.get("episode_state")

    def _stagger(self, transition: Transition) -> None:
        """Cut each arm's first episode short at a time of its own, so that the arms do not play in step."""
        arms, span = self.loop.num_arms, self.agent.stagger_steps
        if 1 < span <= arms and self.steps < arms * span:
            cut = (np.arange(arms) * span // arms == self.steps // arms) & ~transition.terminated
            transition.truncated |= cut
            self.loop.abandon(np.flatnonzero(cut))

    def _advance_in_real_time(self) -> dict[str, float | None] | None:
        if self.steps < self.budget:
            self._play_real_stroke()
        with self._changing():
            return self._learn() if self.agent.ready() or self.steps >= self.budget else None

    def _play_real_stroke(self) -> None:
        # The steps are held back: the agent then costs no time within the stroke, and never sees a spoiled one.
        transitions, strokes = [], None
        while strokes is None:
            transition, strokes = play_step(self.loop, self.agent)
            transitions.append(transition)
        # The way back takes longer than the stroke, so most stops come then. They must not cost the stroke.
        with self._changing():
            self.steps += len(transitions)
            self._count(strokes)
            if not strokes.spoiled:
                for transition in transitions:
                    self.agent.record(transition)
        self.after_real_stroke()
        self.loop.rest(strokes)

    def _count(self, strokes: Strokes) -> None:
        self.episodes += len(strokes.scores)
        if strokes.spoiled:
            self.spoiled += len(strokes.scores)
        else:
            self._strokes.append(strokes)

    def _learn(self) -> dict[str, float | None]:
        losses = self.agent.learn(self._steps_at_update / self.budget)
        self._steps_at_update = self.steps
        played, self._strokes = rates(self._strokes, self.loop), []
        return {
            "steps": self.steps,
            "episodes": self.episodes,
            "robot_minutes": robot_minutes(self.steps, self.episodes),
            **flat(played, "train"),
            **({"train/spoiled_strokes": self.spoiled} if self.loop.robot.realtime else {}),
            **{f"agent/{name}": value for name, value in losses.items()},
        }

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with uninterrupted():
            self.consistent = False
            yield
            self.consistent = True
