"""`agent=his`: SAC with Hindsight States (Guist et al., arXiv 2303.02234).

A ball does not move the arm, so a stroke that was played at one ball shows what it would have done to any other.
"""

import functools
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

import mtt
from mtt import ArmState, Floats, Indices
from mtt_plugins.agents.sac.agent import Sac
from mtt_plugins.agents.sac.replay_buffer import Trajectories
from mtt_plugins.agents.sac.stroke_collector import ARM_FIELDS, Stroke


class HindsightStates(Sac):
    """See conf/agent/his.yaml for the settings."""

    wants_arm_states = True

    def __init__(
        self,
        context: mtt.Context,
        balls: Annotated[int, Field(ge=1, le=4096)],
        kept_per_step: PositiveFloat,
        focus: NonNegativeFloat,
        throws: mtt.UserPath | None,
        **settings: Any,
    ) -> None:
        super().__init__(context, **settings)
        self._kept_per_step, self._focus = kept_per_step, focus
        self._make_replayer = functools.partial(Replayer, context, balls, throws)
        # Bad throws are refused now, before the arm moves; an evaluation has no use for them.
        self._replayer = self._make_replayer() if context.purpose == "train" else None

    def remember(self, stroke: Stroke) -> None:
        super().remember(stroke)
        self._replayer = self._replayer or self._make_replayer()
        virtual = self._replayer.replay(stroke)
        steps, balls = self._select(virtual)
        self.buffer.add(virtual.samples(steps, balls, self.settings.lookahead, self.settings.discount))

    def _select(self, virtual: Trajectories) -> tuple[Indices, Indices]:
        """Draw the steps and balls to keep. Late steps are likelier, since the balls' fates differ most there."""
        steps, balls = np.nonzero(np.arange(len(virtual.actions))[:, None] < virtual.lengths)
        # The largest of these keys are a draw without replacement, with weights exp(focus * share of the stroke).
        keys = self._focus * steps / virtual.lengths[balls] + self._rng.gumbel(size=len(steps))
        kept = np.argsort(-keys)[: round(self._kept_per_step * len(virtual.actions))]
        return steps[kept], balls[kept]


class Replayer:
    """Plays recorded strokes at new training throws, with the run's own loop, contact, reward and costs."""

    def __init__(self, context: mtt.Context, balls: int, throws: mtt.UserPath | None) -> None:
        context = replace(context, purpose="train")
        if context.build("ball_source").realtime:
            source = mtt.load_config(["ball_source=hysr", "ball_source.holdout=0"])["ball_source"]
            source["path"] = None if throws is None else str(throws)
            context = replace(context, config={**context.config, "ball_source": source})
            if throws is None:
                mtt.log.warning("The virtual balls are synthetic. Set agent.throws to recordings of your launcher.")
        elif throws is not None:
            raise mtt.ConfigError(
                "agent.throws is only for live balls; otherwise the virtual balls are the run's own training throws. "
                "Remove it, and set ball_source.path."
            )
        self._arm = RecordedArm(balls, context.num_joints, context.num_muscles)
        self._loop = mtt.StrokeLoop(context, self._arm)
        if self._loop.task.ball_source(self._arm) is not None:
            raise mtt.ConfigError(
                f"agent=his replays a stroke at other throws, but task={context.config['task']['name']} has balls "
                "of its own. Use agent=sac or agent=ppo."
            )

    def replay(self, stroke: Stroke) -> Trajectories:
        """Return how `stroke` would have gone for each ball. One that outlasts the stroke is cut short."""
        loop, count, actions = self._loop, self._arm.num_arms, stroke["action"]
        lengths, rewards = np.full(count, len(actions)), np.zeros((len(actions), count))
        flying, terminated = np.ones(count, dtype=np.bool_), np.zeros(count, dtype=np.bool_)
        self._arm.load(stroke)
        with loop:
            loop.restart()
            observations = [loop.observe()]
            for step, action in enumerate(np.repeat(actions[:, None], count, axis=1), start=1):
                transition, strokes = loop.step(action)
                observations.append(transition.next_observation)
                rewards[step - 1] = transition.reward
                if strokes is not None:
                    # The loop samples new balls in place of those that ended; only each first one counts.
                    ended = flying & (transition.terminated | transition.truncated)
                    lengths[ended] = step
                    terminated[ended], flying[ended] = transition.terminated[ended], False
        return Trajectories(np.array(observations), actions, lengths, rewards, terminated)


class RecordedArm(mtt.Robot):
    """N copies of an arm that repeat a recorded stroke, whatever they are told."""

    def __init__(self, num_arms: int, num_joints: int, num_muscles: int) -> None:
        self.num_arms, self.num_joints, self.num_muscles = num_arms, num_joints, num_muscles

    def load(self, stroke: Stroke) -> None:
        self._now = 0
        self._uncertainty = stroke.get("uncertainty")
        self._fields = []  # each (T + 1, N, ...)
        for name in ARM_FIELDS:
            values = np.concatenate([stroke[f"before/{name}"][:1], stroke[f"after/{name}"]], dtype=np.float64)
            self._fields.append(np.repeat(values[:, None], self.num_arms, axis=1))

    def reset(self, arms: Indices) -> ArmState:
        return self._state()

    def step(self, desired: Floats) -> ArmState:
        self._now += 1
        return self._state()

    def doubt(self) -> Floats | None:
        return None if self._uncertainty is None else np.full(self.num_arms, self._uncertainty[self._now - 1])

    def _state(self) -> ArmState:
        angles, speeds, pressures, desired, path, normals = (values[self._now] for values in self._fields)
        return ArmState(angles, speeds, pressures, desired, path, normals)
