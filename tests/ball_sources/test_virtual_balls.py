from dataclasses import replace

import numpy as np
import pytest

import mtt
from mtt_plugins.ball_sources.virtual.holdout import Split
from mtt_plugins.ball_sources.virtual.sampling import ThrowSampler
from mtt_plugins.physics.flight import ball_physics, landings
from mtt_plugins.recordings.throw import Throw

G = 9.81


def context_for(*overrides, **fields):
    return mtt.Context(mtt.load_config(overrides), **fields)


def vacuum_throw(name="arc", reachable=True):
    """Bounces at y = -0.8 after 0.6 s."""
    time = np.arange(130) * mtt.STEP_S - 0.6
    rise = np.where(time < 0, -4.0, 3.6)
    zeros = np.zeros_like(time)
    position = np.c_[0.2 + 0.3 * time, -0.8 - 3 * time, 0.02 + rise * time - G / 2 * time**2]
    states = np.c_[position, zeros + 0.3, zeros - 3, rise - G * time, zeros, zeros, zeros]
    return Throw(name=name, observed=states[:, :6], states=states, reachable=reachable)


def watch(context, monkeypatch, steps=100):
    """Return the (steps + 1, N, 6) balls that a far-away racket sees."""
    monkeypatch.setattr("mtt_plugins.ball_sources.virtual.source.load_throws", lambda **_: [vacuum_throw()])
    source, count = context.build("ball_source"), context.num_arms
    arm = mtt.ArmState(None, None, None, None, np.full((count, 2, 3), 9.0), np.tile([0, 1.0, 0], (count, 2, 1)))
    seen = [source.reset(np.arange(count)).copy()]
    return np.array(seen + [source.step(arm, np.zeros(count, bool))[0].copy() for _ in range(steps)])


def test_reset_shows_time_zero_and_step_k_shows_row_k(monkeypatch):
    seen = watch(context_for("ball_source.augment.amount=0"), monkeypatch)
    np.testing.assert_allclose(seen[:, 0], vacuum_throw().observed[:101], atol=1e-12)


def test_evaluation_ignores_augmentation_noise_and_delay(monkeypatch):
    noisy = ["ball_source.randomise.position_noise_m=0.1", "ball_source.randomise.delay_s=0.05"]
    seen = watch(context_for(*noisy, purpose="eval"), monkeypatch)
    np.testing.assert_allclose(seen[:, 0], vacuum_throw().observed[:101], atol=1e-12)


def test_augmented_throws_differ_yet_obey_gravity_and_bounce_on_the_table(monkeypatch):
    seen = watch(context_for("ball_source.augment.amount=1", num_arms=200), monkeypatch)
    assert (seen[90, :, :3].std(axis=0) > 0.03).all()
    falling = seen[:40]
    np.testing.assert_allclose(np.diff(falling[..., 3:], axis=0) / mtt.STEP_S - [0, 0, -G], 0, atol=1e-6)
    mean_velocity = (falling[1:, :, 3:] + falling[:-1, :, 3:]) / 2
    np.testing.assert_allclose(np.diff(falling[..., :3], axis=0) / mtt.STEP_S, mean_velocity, atol=0.02)
    lowest = seen[..., 2].min(axis=0)
    assert (lowest > 0.0199).all() and (lowest < 0.045).all()  # sampled up to half a step from the bounce


def test_sensor_noise_and_delay_have_the_configured_size(monkeypatch):
    plain, truth = "ball_source.augment.amount=0", vacuum_throw().observed[50]
    noisy = watch(context_for(plain, "ball_source.randomise.position_noise_m=0.01", num_arms=2000), monkeypatch)
    np.testing.assert_allclose((noisy[50] - truth).std(axis=0), [0.01] * 3 + [0] * 3, atol=1e-3)
    late = watch(context_for(plain, "ball_source.randomise.delay_s=0.04", num_arms=2000), monkeypatch)
    delays = (late[50, :, 1] - truth[1]) / 3
    assert (delays.min(), delays.max()) == pytest.approx((0, 0.04), abs=1e-3)


def test_a_fifth_is_set_aside_by_seed_and_training_skips_what_is_out_of_reach():
    throws = [vacuum_throw(str(index), reachable=index % 10 > 0) for index in range(50)]

    def names(context, purpose):
        return {throw.name for throw in Split(throws, 0.2, context).select(throws, replace(context, purpose=purpose))}

    context = context_for("seed=0")
    aside, trained = names(context, "holdout"), names(context, "train")
    assert len(aside) == 10 and len(names(context, "eval")) == 50
    assert trained == {throw.name for throw in throws if throw.reachable} - aside
    assert aside != names(context_for("seed=1"), "holdout")


def test_fewer_than_five_throws_cannot_be_split_and_it_is_said(caplog):
    throws, context = [vacuum_throw()] * 4, context_for(purpose="holdout")
    split = Split(throws, 0.2, context)
    assert len(split.select(throws, context)) == 4 and not split.aside.any() and "fewer than 5" in caplog.text


def test_the_curriculum_draws_a_failing_throw_more_often():
    sampler = ThrowSampler(2, 3.0, context_for())
    for _ in range(100):
        sampler.note(np.array([0, 1]), np.array([True, False]))
    assert sampler.sample(20_000).mean() == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("height", "speed", "sideways", "returned", "in_net"),
    [(0.6, 6, 0, True, False), (0.6, 12, 0, False, False), (0.6, 6, 3, False, False), (0.6, 3, 0, False, False),
     (0.6, 4.7, 0, False, True)],
)  # fmt: skip
def test_a_flight_without_air_lands_where_the_parabola_says(height, speed, sideways, returned, in_net):
    state = np.array([[0, -1.5, height, sideways, speed, 0, 0, 0, 0]], dtype=float)
    landing, good, top_speed, _ = landings(state, ball_physics(context_for("ball.drag=0")))
    time = 1.5 / speed if in_net else np.sqrt(2 * (height - 0.02) / G)
    np.testing.assert_allclose(landing[0], [sideways * time, -1.5 + speed * time], atol=1e-3)
    assert good[0] == returned
    assert top_speed[0] == pytest.approx(np.linalg.norm([sideways, speed, G * time]), abs=0.04)
