"""Hits, misses and landing points judged from noisy tracks, against strokes whose truth is known."""

import math

import numpy as np
import pytest

import mtt
from mtt_plugins.ball_sources.real.judging import judge
from mtt_plugins.physics.flight import advance, ball_physics, landings

FRAME_S = 1 / 180


@pytest.fixture(scope="module")
def physics():
    return ball_physics(mtt.Context(mtt.load_config()))


def stroke(rng, physics):
    """Swing a racket through a ball's path, up to twice its radius off centre.

    Returns:
        What `judge` takes, and the state in which the ball truly leaves the racket, or None for a miss.
    """
    ball = rng.normal([0.07, 1.38, 0.65, 0.35, -4.35, 2.27, 30, 0, 0], [0.01, 0.02, 0.02, 0.1, 0.07, 0.15, 3, 3, 3])
    normal = np.array([rng.normal(0, 0.2), 1.0, rng.normal(0.1, 0.2)])
    normal /= np.linalg.norm(normal)
    swing, sideways, offset = rng.uniform(0, 6) * normal, np.cross(normal, rng.normal(size=3)), rng.uniform(0, 0.15)
    moment, times = rng.uniform(0.88, 0.98), np.arange(0, 2.0, FRAME_S)
    positions, struck, centre = [], None, None
    for time in times:
        positions.append(ball[:3].copy())
        if centre is None and time + FRAME_S > moment:
            advance(ball, moment - time, physics)
            centre = ball[:3] - 0.02 * normal + offset * sideways / np.linalg.norm(sideways)
            if offset < 0.075:
                ball[3:6] -= 1.78 * np.dot(ball[3:6] - swing, normal) * normal
                struck = ball.copy()
            advance(ball, time + FRAME_S - moment, physics)
        else:
            advance(ball, FRAME_S, physics)
    positions = np.array(positions)
    seen = (np.convolve(rng.random(len(times)) < 0.015, np.ones(3), "same") == 0) & (positions[:, 2] > -0.5)
    positions += 0.003 * rng.standard_normal(positions.shape)
    outliers = rng.random(len(times)) < 0.01
    positions[outliers] = rng.uniform(-2, 2, (outliers.sum(), 3))
    step_times = np.arange(0.03, moment + (0.2 if struck is None else 0.04), 0.01)
    rackets = centre + np.maximum(step_times - moment, -0.1)[:, None] * swing
    return (times[seen], positions[seen], step_times, rackets), struck


def test_hits_near_misses_and_landing_points(physics):
    rng, correct, errors, same_returns = np.random.default_rng(0), [], [], []
    for _ in range(150):
        track, struck = stroke(rng, physics)
        verdict = judge(*track, physics)
        correct.append(verdict is not None and verdict.hit == (struck is not None))
        if correct[-1] and verdict.hit:
            (landing,), (returned,), *_ = landings(struck[None], physics)
            errors.append(math.dist(landing, verdict.landing))
            same_returns.append(returned == verdict.returned)
    assert 50 < len(errors) < 100
    assert np.mean(correct) >= 0.98 and np.mean(same_returns) >= 0.95
    assert np.median(errors) < 0.01


def test_a_ball_that_is_lost_before_the_racket_gets_no_verdict(physics):
    (times, positions, *racket), _ = stroke(np.random.default_rng(0), physics)
    assert judge(times[times < 0.5], positions[times < 0.5], *racket, physics) is None
