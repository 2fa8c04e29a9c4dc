"""Flight, bounce and spin against closed forms, and the filter that follows a ball."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mtt
from mtt_plugins.physics.filter import REJECTED, REPEATED, STARTED, USED, BallFilter
from mtt_plugins.physics.flight import advance, ball_physics, bounce, changed
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.tools.identify.ball_fit import arcs_of, fit_bounce, fit_flight
from tests.helpers.recording_files import LAUNCH, context_for, flight, made_up_throws

G, RADIUS = 9.81, 0.02


def physics(**changes):
    return changed(ball_physics(context_for("ball=constant")), **changes)


def after(state, duration, **changes):
    state = np.array(state, dtype=float)
    advance(state, duration, physics(**changes))
    return state


def bounced(velocity, spin, **changes):
    state = np.r_[0.0, -0.7, RADIUS, velocity, spin]
    bounce(state, physics(**changes))
    return state[3:6], state[6:]


def energy(velocity, spin):
    """Per mass, of a thin shell."""
    return np.vecdot(velocity, velocity) / 2 + RADIUS**2 / 3 * np.vecdot(spin, spin)


def test_without_air_the_flight_is_a_parabola():
    state = after([0, 5, 3, 1, -2, 3, 50, 0, 0], 0.7, drag=0.0, magnus=0.0)
    np.testing.assert_allclose(state[:6], [0.7, 3.6, 3 + 2.1 - G / 2 * 0.49, 1, -2, 3 - G * 0.7], atol=1e-12)


def test_a_dropped_ball_nears_its_terminal_speed_as_tanh():
    terminal, state = math.sqrt(G / 0.129), after([5, 5, 20, 0, 0, 0, 0, 0, 0], 1.5)
    assert state[5] == pytest.approx(-terminal * math.tanh(G * 1.5 / terminal), abs=1e-3)
    assert state[2] == pytest.approx(20 - math.log(math.cosh(G * 1.5 / terminal)) / 0.129, abs=1e-3)


def test_sidespin_bends_the_flight_into_a_circle():
    rate, state = 0.00807 * 200, after([0, 9, 9, 0, -5, 0, 0, 0, 200], 0.8, drag=0.0)
    expected = [5 / rate * (1 - math.cos(rate * 0.8)), 9 - 5 / rate * math.sin(rate * 0.8)]
    np.testing.assert_allclose(state[:2], expected, atol=1e-3)


def test_topspin_dips_and_backspin_floats():
    top, none, back = (after([0, 1.3, 1, 0, -5, 1, spin, 0, 0], 0.3)[2] for spin in (100, 0, -100))
    assert top + 0.1 < none < back - 0.1


@pytest.mark.parametrize("seed", range(10))
def test_any_flight_is_within_two_millimetres_of_an_exact_solver(seed):
    def change(_, state):
        velocity, spin = state[3:6], state[6:]
        air = 0.00807 * np.cross(spin, velocity) - 0.129 * np.linalg.norm(velocity) * velocity
        return np.r_[velocity, air - [0, 0, G], 0, 0, 0]

    start = np.random.default_rng(seed).normal([0, 0, 20, 0, 0, 0, 0, 0, 0], [1, 1, 1, 5, 5, 5, 100, 100, 100])
    exact = solve_ivp(change, (0, 0.6), start, rtol=1e-9, atol=1e-9).y[:, -1]
    np.testing.assert_allclose(after(start, 0.6)[:3], exact[:3], atol=2e-3)


@pytest.mark.parametrize("step", [0.001, 0.01, 0.037, 0.6])
def test_a_bounce_has_its_restitution_at_any_step(step):
    state, steps = np.array([0, 0.7, 0.5 + RADIUS, 0, 0, 0, 0, 0, 0.0]), round(0.6 / step)
    for _ in range(steps):
        advance(state, step, physics(drag=0.0))
    assert state[2] - RADIUS + state[5] ** 2 / (2 * G) == pytest.approx(0.92**2 * 0.5, abs=1e-3)


def test_a_ball_beside_the_table_falls_past_it_and_a_fast_one_cannot_pass_the_net():
    assert after([0.8, 0.7, 0.3, 0, 0, 0, 0, 0, 0], 0.4)[2] < -0.3
    assert after([0, 0.5, 0.1, 0, -40, 0, 0, 0, 0], 0.03)[1] > 0.0
    assert after([0, 0.5, 0.2, 0, -40, 0, 0, 0, 0], 0.03)[1] < 0.0


def test_a_steep_ball_leaves_the_table_rolling_with_three_fifths_of_its_speed():
    velocity, spin = bounced([0, -2, -4], [0, 0, 7])
    np.testing.assert_allclose([*velocity, *spin], [0, -1.2, 3.68, 1.2 / RADIUS, 0, 7])


def test_a_flat_ball_slides_and_loses_what_coulomb_friction_takes():
    loss = 0.25 * 1.92 * 1.0
    velocity, spin = bounced([8, 0, -1], [0, 0, 0])
    np.testing.assert_allclose([*velocity, *spin], [8 - loss, 0, 0.92, 0, 1.5 * loss / RADIUS, 0])


def test_the_spin_free_bounce_keeps_a_share_of_the_speed():
    velocity, spin = bounced([1, -4, -2], [90, 0, 0], table_speed_kept=0.73)
    np.testing.assert_allclose([*velocity, *spin], [0.73, -2.92, 1.84, 90, 0, 0])


def test_a_bounce_gains_no_energy_and_keeps_the_angular_momentum_about_its_contact():
    rng = np.random.default_rng(0)
    for _ in range(200):
        before = np.r_[rng.normal(0, 5, 2), -rng.uniform(0.1, 8)], rng.normal(0, 150, 3)
        later = bounced(*before, table_friction=rng.uniform(0, 1), table_restitution=rng.uniform(0, 1))
        momenta = [np.cross([0, 0, RADIUS], v) + 2 / 3 * RADIUS**2 * w for v, w in (before, later)]
        np.testing.assert_allclose(*momenta, atol=1e-12)
        assert energy(*later) <= energy(*before)


def struck(velocity, spin, racket, normal, *overrides):
    arrays = (np.atleast_2d(np.array(each, dtype=float)) for each in (velocity, spin, racket, normal))
    return context_for(
        "rebound=spin", "rebound.restitution=0.78", "rebound.slip_restitution=0.3", "rebound.twist_kept=1", *overrides
    ).build("rebound")(mtt.Impact(*arrays))


def test_a_brushing_racket_gives_topspin():
    # The rubber reverses 0.3 of a slip of 2 m/s, and 2/5 of that change is the ball's own motion.
    velocity, spin = struck([0, -3, 0], [0, 0, 0], [0, 1, 2], [0, 1, 0])
    np.testing.assert_allclose([*velocity[0], *spin[0]], [0, 1 + 0.78 * 4, 1.04, -1.5 * 1.04 / RADIUS, 0, 0])


def test_incoming_topspin_climbs_off_a_still_racket():
    velocity, _ = struck([0, -3, 0], [100, 0, 0], [0, 0, 0], [0, 1, 0])
    np.testing.assert_allclose(velocity[0], [0, 0.78 * 3, 0.52 * 100 * RADIUS])


def test_rubber_gains_no_energy_and_without_friction_is_the_papers_rebound():
    rng = np.random.default_rng(0)
    velocity, racket, normal = rng.normal(0, 4, (3, 500, 3))
    normal *= np.sign(np.vecdot(racket - velocity, normal))[:, None] / np.linalg.norm(normal, axis=1, keepdims=True)
    spin = rng.normal(0, 150, (500, 3))
    new_velocity, new_spin = struck(velocity, spin, racket, normal)
    assert (energy(new_velocity - racket, new_spin) <= energy(velocity - racket, spin)).all()
    papers, _ = context_for().build("rebound")(mtt.Impact(velocity, spin, racket, normal))
    np.testing.assert_allclose(np.vecdot(new_velocity, normal), np.vecdot(papers, normal))
    slippery = struck(velocity, spin, racket, normal, "rebound.friction=0")
    np.testing.assert_allclose(slippery, [papers, spin])


def as_throws(recorded):
    tracks = (mtt.Track("ball", np.arange(len(states)) * 0.01, states[:, :3].copy()) for states in recorded)
    return [clean(track, context_for().scene, physics())[0][0] for track in tracks]


@pytest.mark.parametrize("spin", [(100, 0, 0), (-40, 0, 0), (30, 0, -50)])
def test_spin_is_estimated_from_positions(spin):
    states = flight(np.r_[LAUNCH[:6], spin], physics=physics()) + 0.001 * np.random.default_rng(0).standard_normal(
        (110, 9)
    )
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
    ball, incoming = BallFilter(ball_physics(context_for())), flight(rows=90)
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
    truth = {"drag": 0.1, "table_restitution": 0.87, **table}
    arcs = arcs_of(as_throws(made_up_throws(12, physics=physics(**truth))), physics())
    fitted = fit_bounce(arcs, fit_flight(arcs, physics()))
    fitted = changed(fitted, drag=fitted.drag * fitted.drag_scale)
    assert {key: fitted[key] for key in truth} == pytest.approx(truth, abs=0.01)
    assert fitted.spin_x == pytest.approx(30, abs=3)
    assert math.isnan(fitted.table_speed_kept) == ("table_friction" in table)
