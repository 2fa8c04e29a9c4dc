"""The filter that follows a ball, and the fit that builds on it."""

import math

import numpy as np
import pytest

import mtt
from mtt_plugins.physics.filter import REJECTED, REPEATED, STARTED, USED, BallFilter
from mtt_plugins.physics.flight import ball_physics, changed, constant_law
from mtt_plugins.physics.smoother import follow
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.recordings.simulated import flown, fly_again, from_launch_state, sense
from mtt_plugins.tools.identify.ball_fit import arcs_of, bounce_errors, fit_bounce, fit_flight
from tests.benchmarks.spin import SEEN_ROWS, launches, spin_errors
from tests.helpers.recording_files import LAUNCH, context_for, flight, load, made_up_throws


def physics(**changes):
    return changed(ball_physics(context_for()), **changes)


def as_throws(recorded):
    tracks = (mtt.Track("ball", np.arange(len(states)) * 0.01, states[:, :3].copy()) for states in recorded)
    return [clean(track, context_for().scene, physics())[0][0] for track in tracks]


@pytest.mark.parametrize("spin", [(60, 0, 0), (-40, 0, 0), (30, 0, -50)])
def test_spin_is_estimated_from_positions(spin):
    states = flight(np.r_[LAUNCH[:6], spin]) + 0.001 * np.random.default_rng(0).standard_normal((110, 9))
    np.testing.assert_allclose(as_throws([states])[0].states[0, [6, 8]], [spin[0], spin[2]], atol=6)


def test_a_recording_shows_the_policy_what_the_live_filter_would():
    recorded = made_up_throws(1)
    recorded[0, 30, 0] += 0.5
    recorded[0, 41] = recorded[0, 40]
    ball, live = BallFilter(physics()), []
    for row, state in enumerate(recorded[0]):
        ball.feed(row * 0.01, state[:3])
        live.append(ball.predict(row * 0.01)[:6])
    np.testing.assert_allclose(as_throws(recorded)[0].observed[:110], live, atol=1e-9)


def test_the_filter_ignores_a_false_detection_but_follows_a_hit():
    ball, incoming = BallFilter(physics()), flight(rows=90)
    assert [ball.feed(row * 0.01, state[:3]) for row, state in enumerate(incoming)] == [STARTED] + [USED] * 89
    assert ball.feed(0.892, incoming[-1, :3]) == REPEATED
    assert ball.feed(0.894, [1.0, 1.0, 1.0]) == ball.feed(0.896, [math.nan, 0.0, 0.0]) == REJECTED
    np.testing.assert_allclose(ball.predict(0.89)[:6], incoming[-1, :6], atol=0.02)
    outgoing = flight(np.r_[incoming[-1, :3], 0, 7, 1, 0, 0, 0], rows=20)
    assert [ball.feed(0.89 + row * 0.01, outgoing[row, :3]) for row in range(1, 20)].count(STARTED) == 1
    assert ball.began_s == pytest.approx(0.9)
    np.testing.assert_allclose(ball.predict(1.08)[:6], outgoing[-1, :6], atol=0.1)


@pytest.mark.parametrize("table", [{"table_friction": 0.12}, {"table_speed_kept": 0.65}])
def test_the_fit_recovers_the_ball_that_made_the_throws(table):
    truth = {"drag_scale": 0.85, "table_restitution": 0.93, "table_restitution_drop": 0.02, **table}
    arcs = arcs_of(as_throws(made_up_throws(12, physics=physics(**truth))), physics())
    fitted = fit_bounce(arcs, fit_flight(arcs, physics()))
    assert {key: fitted[key] for key in truth} == pytest.approx(truth, abs=0.02)
    assert fitted.spin_x == pytest.approx(30, abs=3)
    assert math.isnan(fitted.table_speed_kept) == ("table_friction" in table)


def test_the_spin_across_a_slow_flight_shows_within_a_third_of_a_second():
    spins, errors = spin_errors("launcher", 60, physics())
    side, along, top = np.median(np.abs(errors), axis=0)[[2, 1, 0]]
    assert max(side, top) < 12 and along > 0.6 * np.median(np.abs(spins[:, 1]))


def test_fast_and_spinning_shots_are_followed_as_one_flight():
    rng, whole = np.random.default_rng(0), []
    for launch in launches("match", 100, rng):
        states = flown(launch, context_for().scene, physics(net_height=-1.0))[: 2 * SEEN_ROWS]
        followed = follow(*sense(states, rng), physics())
        whole.append(np.mean(followed.flights[followed.repeated == 0] == 0) > 0.9)
    assert np.mean(whole) > 0.9


@pytest.mark.parametrize("constant", [False, True])
def test_a_launch_state_is_flown_under_the_law_that_it_was_made_under(constant):
    launch, context = np.r_[LAUNCH[:6], 150.0, 0.0, 0.0], context_for()
    track = mtt.Track("a", np.zeros(1), launch[None, :3], velocity=launch[3:6], spin=launch[6:], constant_law=constant)
    throw, expected = (
        from_launch_state(track, context.scene, physics()),
        flight(launch, 50, constant_law(physics()) if constant else physics()),
    )
    for states in (throw.states, fly_again([throw], context)[0].states):
        np.testing.assert_allclose(states[:50], expected, atol=1e-9)


@pytest.mark.parametrize("name", ["throws/new_ball_gun", "aimy/mn5008_topspin.hdf5"])
def test_real_launchers_are_predicted_better_than_by_the_constant_law(name, lab_data):
    throws, scene = load(lab_data / name).distinct, context_for().scene
    now, before = (np.median(bounce_errors(throws, scene, law)) for law in (physics(), constant_law(physics())))
    assert now < before
