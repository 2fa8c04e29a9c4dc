"""`ball_source=lob`: balls that start from their bounce on the robot's half, built on mtt's public physics."""

from dataclasses import asdict

import numpy as np
from pydantic import NonNegativeFloat

import mtt
from mtt_plugins import physics

LOWEST_M = -0.3  # a ball below this is missed


class Lobs(mtt.BallSource):
    """Every throw is new, so none has to be set aside for evaluation."""

    origin = "synthetic"

    def __init__(
        self,
        context: mtt.Context,
        bounce_m: tuple[float, float],
        velocity_mps: tuple[float, float, float],
        spread_mps: NonNegativeFloat,
    ) -> None:
        self._model, self._rng = physics.BallModel(context), context.rng
        self._rebound: mtt.ReboundModel = context.build("rebound")
        self._start, self._velocity, self._spread = (*bounce_m, context.scene.ball_radius), velocity_mps, spread_mps
        self._balls = physics.Balls.at_rest(context.num_arms)
        self._nearest = np.zeros(context.num_arms)

    def reset(self, arms: mtt.Indices) -> mtt.Floats:
        self._balls.position[arms], self._balls.spin[arms] = self._start, 0.0
        self._balls.velocity[arms] = self._rng.normal(self._velocity, self._spread, (len(arms), 3))
        self._nearest[arms] = np.inf
        return self._balls.observed

    def step(self, arm: mtt.ArmState, expired: mtt.Flags) -> tuple[mtt.Floats, mtt.Outcome | None]:
        events = self._model.step(self._balls, arm)
        self._nearest = np.minimum(self._nearest, events.racket_distance)
        arms = np.flatnonzero(events.hit | expired | (self._balls.position[:, 2] < LOWEST_M))
        if len(arms) == 0:
            return self._balls.observed, None

        count, hit = len(arms), events.hit[arms]
        landing, speed = np.full((count, 2), np.nan), np.full(count, np.nan)
        outcome = mtt.Outcome(arms, ["lob"] * count, hit, np.full(count, False), landing, speed, self._nearest[arms])
        if hit.any():
            struck = self._balls[events.hit]
            struck.velocity, struck.spin = self._rebound(events.impact)
            landing[hit], outcome.returned[hit], speed[hit], outcome.net_clearance[hit] = self._model.land(struck)
            outcome.struck_position[hit], outcome.struck_velocity[hit] = struck.position, struck.velocity
            outcome.struck_spin[hit] = struck.spin
        return self._balls.observed, outcome

    def state_dict(self) -> mtt.State:
        return {"balls": asdict(self._balls), "nearest": self._nearest}

    def load_state_dict(self, state: mtt.State) -> None:
        self._balls, self._nearest = physics.Balls(**state["balls"]), state["nearest"]
