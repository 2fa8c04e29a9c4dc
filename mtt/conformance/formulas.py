"""Checks of rebound models and rewards, which map each row of a batch by itself."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mtt.conformance.bench import ROWS, Bench, checked, close, require, unchanged
from mtt.interfaces import Floats, Goal, Impact, Outcome, Traits


def check_rebound(bench: Bench) -> None:
    model = bench.context(purpose="eval").build("rebound")
    ball, spin, racket, normal = np.random.default_rng(0).normal(size=(4, ROWS, 3))
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    ball -= (np.vecdot(ball - racket, normal) + np.linspace(1.0, 30.0, ROWS))[:, None] * normal  # so that it closes
    impact = Impact(ball, 50.0 * spin, racket, normal)

    def rebound(impact: Impact) -> Floats:
        result, shape = unchanged(model, impact), impact.normal.shape
        require(isinstance(result, tuple) and len(result) == 2, "it must return a pair: velocity and spin")
        return np.hstack([checked("the velocity", result[0], shape), checked("the spin", result[1], shape)])

    after = rebound(impact)
    require((np.vecdot(after[:, :3] - racket, normal) >= -1e-9).all(), "the ball must not pass through the racket")
    _check_rows(after, lambda row: rebound(_row(impact, row)))


def check_reward(bench: Bench) -> None:
    reward = bench.context(purpose="eval").build("reward")
    rng = np.random.default_rng(0)
    hit = np.arange(ROWS) % 3 > 0
    landing = np.where(hit[:, None], rng.uniform([-0.7, 0.1], [0.7, 1.3], (ROWS, 2)), np.nan)
    landing[1] = [3.0, -4.0]  # a hit that flies far off the table
    speed, distance = np.where(hit, rng.uniform(2, 20, ROWS), np.nan), np.where(hit, 0.05, rng.uniform(0.1, 1, ROWS))
    names = [f"throw_{row}" for row in range(ROWS)]
    outcome = Outcome(np.arange(ROWS), names, hit, landing[:, 1] > 0, landing, speed, distance)
    goal = Goal(np.tile([0.0, 0.9], (ROWS, 1)), np.tile([0.0, -1.6, 0.2], (ROWS, 1)))

    def score(outcome: Outcome, goal: Goal) -> Floats:
        return checked("the scores", unchanged(reward, outcome, goal), outcome.hit.shape)

    _check_rows(score(outcome, goal), lambda row: score(_row(outcome, row), _row(goal, row)))
    if not Traits.of(reward).needs_landing:
        score(replace(outcome, returned=hit & False, landing=landing * np.nan, ball_speed=speed * np.nan), goal)


def _check_rows(batch: Floats, alone: Callable[[int], Floats]) -> None:
    singles = np.concatenate([alone(row) for row in range(ROWS)])
    require(close(batch, singles), "a row must give the same alone as in a batch")


def _row(batch: Any, row: int) -> Any:
    columns = {field.name: getattr(batch, field.name) for field in fields(batch)}
    return replace(batch, **{name: values[row : row + 1] for name, values in columns.items() if np.ndim(values)})
