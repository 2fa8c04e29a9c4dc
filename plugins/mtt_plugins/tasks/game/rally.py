"""`task=rally`: two arms keep the ball in play. Nothing is reset within a point."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveInt

import mtt
from mtt import ArmState, Flags, Floats, Outcome
from mtt_plugins.tasks.game.court import Court
from mtt_plugins.tasks.game.partner import Partner
from mtt_plugins.tasks.game.points import Points
from mtt_plugins.tasks.game.rally_balls import RallyBalls
from mtt_plugins.tasks.game.rally_rewards import Cooperation
from mtt_plugins.tasks.game.toss import Toss


class Rally(Points):
    """See conf/task/rally.yaml for the settings."""

    def __init__(
        self,
        context: mtt.Context,
        target: tuple[float, float],
        window_m: tuple[float, float, float],
        opening: Literal["feed", "serve"],
        toss: Toss,
        most_hits: Annotated[int, Field(ge=1, le=1000)],
        training_steps: PositiveInt,
        partner: mtt.UserPath | None,
        partner_spread: Annotated[float, Field(ge=0.0, le=0.5)],
    ) -> None:
        super().__init__(context, target, 0.0)
        toss.check(context.scene)
        self._toss, self._most_hits = toss if opening == "serve" else None, most_hits
        self._target, self._window = np.array(target), np.array(window_m)
        self._partner_run, self._partner_spread = partner, partner_spread
        self._partner: Partner | None = None
        self._training_steps = training_steps

    def ball_source(self, robot: mtt.Robot) -> mtt.BallSource:
        context, count = self._context, robot.num_arms
        if context.purpose == "train":
            self.max_steps = min(self.max_steps, self._training_steps)
        # In self-play the batch's own arms face each other, so that every step of both is learned from.
        paired = context.purpose == "train" and count % 2 == 0 and not (self._partner_run or self._partner_spread)
        if not paired:
            self._partner = Partner(context, self._partner_run, self._partner_spread, robot.realtime)
        self.court = Court(context, count // 2 if paired else count)
        rewards = Cooperation(self.court, self._target, self._window)
        self._balls = RallyBalls(context, self.court, rewards, self._partner, self._toss, self._most_hits, self.aims)
        return self._balls

    def meet(self, agent: mtt.Agent) -> None:
        if self._partner is not None:
            self._partner.meet(agent)

    def step_reward(self, arm: ArmState, ball: Floats) -> Floats | None:
        return self._balls.earned

    def score(self, outcome: Outcome, goal: mtt.Goal) -> Floats:
        return np.zeros(len(outcome.arms))  # each stroke was paid for as it was played

    def unfinished(self, outcome: Outcome) -> Flags:
        return np.array([umpire.verdict is None for umpire in self._balls.umpires_of(outcome.arms)])

    def columns(self, outcome: Outcome, goal: mtt.Goal) -> mtt.Columns:
        umpires = self._balls.umpires_of(outcome.arms)
        return {
            "rally_hits": np.array([umpire.good_returns for umpire in umpires]),
            "verdict": np.array([umpire.verdict or "stopped" for umpire in umpires], dtype=object),
        } | super().columns(outcome, goal)

    def figures(self, columns: mtt.Columns) -> dict[str, Any]:
        return super().figures(columns) | {"rally_hits_best": int(columns["rally_hits"].max())}

    def frame(self, index: int) -> dict[str, Any]:
        return super().frame(index) | ({} if self._partner is None else {"partner": self._partner.frame(index)})
