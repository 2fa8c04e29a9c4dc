"""`task=serve`: strike a tossed ball so that it bounces on both halves, the second time at a target."""

from typing import Any, Literal

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

import mtt
from mtt import ArmState, Flags, Floats, Indices, Outcome
from mtt_plugins.tasks.game.court import Court
from mtt_plugins.tasks.game.events import Event
from mtt_plugins.tasks.game.points import Points
from mtt_plugins.tasks.game.toss import Toss, serve_progress

PLACE_HALF_M = 0.25  # the error of the second bounce that halves its part of the score
ONWARD_MPS = 1.0  # along the table; a slower ball's style counts for less


class Serve(Points):
    """See conf/task/serve.yaml for the settings."""

    def __init__(
        self,
        context: mtt.Context,
        target: tuple[float, float] | None,
        margin: NonNegativeFloat,
        toss: Toss,
        style: Literal["plain", "speed", "topspin", "backspin"],
        full_spin_rad_s: PositiveFloat,
        full_speed_mps: PositiveFloat,
    ) -> None:
        super().__init__(context, target, margin)
        toss.check(context.scene)
        self._style, self._full_spin, self._full_speed = style, full_spin_rad_s, full_speed_mps
        self.court = Court(context, context.num_arms)
        self._balls = TossedBalls(context, self.court, toss, self.near_table)

    def ball_source(self, robot: mtt.Robot) -> mtt.BallSource:
        return self._balls

    def score(self, outcome: Outcome, goal: mtt.Goal) -> Floats:
        progress = np.array(
            [
                serve_progress(self.court.umpires[arm], self._balls.last[arm], target, distance)
                for arm, target, distance in zip(outcome.arms, goal.target, outcome.miss_distance, strict=True)
            ]
        )
        error = np.linalg.norm(outcome.landing - goal.target, axis=1)
        place = np.where(outcome.returned, 1.0 / (1.0 + error / PLACE_HALF_M), 0.0)
        if self._style == "plain":
            return progress + place
        if self._style == "speed":
            style = np.linalg.norm(outcome.struck_velocity, axis=1) / self._full_speed
        else:
            style = topspin(outcome) / self._full_spin * (1.0 if self._style == "topspin" else -1.0)
        # Style counts from a lawful contact on and scales all else, or the arm settles on a stroke without it.
        # It is easier to come by on a ball that is sent away from the table, which therefore has the worst.
        onward = (outcome.struck_velocity[:, 1] / ONWARD_MPS).clip(0.0, 1.0)
        achieved = onward * (0.5 + 0.5 * style.clip(-1.0, 1.0))
        return np.where(progress > 0.0, achieved + achieved**2 * (progress + place), progress)

    def unfinished(self, outcome: Outcome) -> Flags:
        return np.array([self.court.umpires[arm].verdict is None for arm in outcome.arms]) & ~outcome.returned

    def columns(self, outcome: Outcome, goal: mtt.Goal) -> mtt.Columns:
        umpires = [self.court.umpires[arm] for arm in outcome.arms]
        verdicts = [
            "good" if legal else umpire.verdict or "out of time"
            for umpire, legal in zip(umpires, outcome.returned, strict=True)
        ]
        spin = np.where(outcome.returned, topspin(outcome), np.nan)
        own = {"legal": outcome.returned, "topspin_rad_s": spin, "verdict": np.array(verdicts, dtype=object)}
        return own | super().columns(outcome, goal)


def topspin(outcome: Outcome) -> Floats:
    """Return the struck balls' (M,) spin about the level axis across their flight, rad/s; backspin is negative."""
    velocity, spin = outcome.struck_velocity, outcome.struck_spin
    across = spin[:, 1] * velocity[:, 0] - spin[:, 0] * velocity[:, 1]
    return across / np.maximum(np.hypot(velocity[:, 0], velocity[:, 1]), 1e-9)


class TossedBalls(mtt.BallSource):
    """An episode ends with the umpire's verdict, or at the second bounce of a good serve.

    In its `Outcome`, `returned` means a legal serve, and `landing` is where the serve was decided.
    """

    origin = "synthetic"

    def __init__(self, context: mtt.Context, court: Court, toss: Toss, near_table: bool = False) -> None:
        self._court, self._toss, self._rng, self._training = court, toss, context.rng, context.purpose == "train"
        # Once it has struck, the arm can do nothing more about a serve, unless it can still lose it to the table.
        self._hurried = self._training and not near_table
        self._struck = np.full((context.num_arms, 9), np.nan)
        self.last: dict[int, Event] = {}  # by arm: the event that ended its serve

    def reset(self, arms: Indices) -> Floats:
        self._court.begin(arms, self._toss.draw(len(arms), self._rng), tossed=True)
        self._struck[arms] = np.nan
        return self._court.seen

    def step(self, arm: ArmState, expired: Flags) -> tuple[Floats, Outcome | None]:
        court, self.last = self._court, {}
        for call in court.step(arm.racket_path[:, None].copy(), arm.racket_normals[:, None].copy()):
            if call.struck is not None and np.isnan(self._struck[call.point, 0]):
                self._struck[call.point] = call.struck
                court.balls.hurried[call.point] = self._hurried
            if court.umpires[call.point].verdict is not None or court.umpires[call.point].good_serve:
                self.last[call.point] = call.event
        for point in {*np.flatnonzero(expired).tolist(), *court.call_table_touches([arm])}:
            self.last.setdefault(point, Event(0.0, "end", None, *court.balls.states[point, :3]))
        if not self.last:
            return court.seen, None
        arms = np.array(sorted(self.last))
        struck = self._struck[arms]
        hit = ~np.isnan(struck[:, 0])
        landing = np.where(hit[:, None], [(self.last[point].x_m, self.last[point].y_m) for point in arms], np.nan)
        legal = np.array([court.umpires[point].good_serve for point in arms])
        for point in arms:
            court.end(point)
        speed, nearest = np.linalg.norm(struck[:, 3:6], axis=1), court.balls.nearest[arms, 0]
        return court.seen, Outcome(arms, ["toss"] * len(arms), hit, legal, landing, speed, nearest, struck)

    def true_states(self) -> Floats:
        return self._court.balls.states

    def statistics(self) -> dict[str, Any]:
        return {} if self._training else {"held_out": True}  # each toss is drawn anew

    def state_dict(self) -> mtt.State:
        return {"court": self._court.state_dict(), "struck": self._struck}

    def load_state_dict(self, state: mtt.State) -> None:
        self._court.load_state_dict(state["court"])
        self._struck[...] = state["struck"]
