"""Flight, table and net: the constant law against closed forms, and the measured one against real shots."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mtt
from mtt_plugins.physics.flight import (
    advance,
    air_factors,
    ball_physics,
    bounce,
    changed,
    constant_law,
    landings,
    travel,
)
from tests.helpers.matches import in_free_air, landing_errors, read_matches
from tests.helpers.recording_files import context_for

G, RADIUS, NET_HEIGHT = 9.81, 0.02, 0.1525


def physics(**changes):
    return changed(ball_physics(context_for("ball=constant")), **changes)


def measured(**changes):
    return changed(ball_physics(context_for()), **changes)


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
@pytest.mark.parametrize("law", [physics, measured])
def test_any_flight_is_within_two_millimetres_of_an_exact_solver(law, seed):
    ball = law()

    def change(_, state):
        velocity, spin = state[3:6], state[6:]
        lift, speed = np.cross(spin, velocity), np.linalg.norm(velocity)
        drag, magnus = (0.129, 0.00807) if law is physics else air_factors(speed, lift @ lift, ball)[:2]
        air = magnus * lift - drag * speed * velocity
        return np.r_[velocity, air - [0, 0, G], 0, 0, 0]

    start = np.random.default_rng(seed).normal([0, 0, 20, 0, 0, 0, 0, 0, 0], [1, 1, 1, 5, 5, 5, 100, 100, 100])
    exact = solve_ivp(change, (0, 0.6), start, rtol=1e-9, atol=1e-9).y[:, -1]
    advance(start, 0.6, ball)
    np.testing.assert_allclose(start[:3], exact[:3], atol=2e-3)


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


def test_the_measured_law_is_smooth_and_its_slope_is_its_own():
    ball, spins = measured(), np.linspace(0, 1200, 1201)
    for speed in (0.5, 2.0, 7.5, 17.0, 35.0):
        drag, magnus, slope = np.array([air_factors(speed, (speed * spin) ** 2, ball) for spin in spins]).T
        assert 0.1 < drag.min() < drag.max() < 0.14 and (np.diff(magnus) < 0).all()
        np.testing.assert_allclose((np.gradient(magnus, spins) * spins)[5:-1], slope[5:-1], atol=1e-4)
    assert np.isfinite(air_factors(0.0, 0.0, ball)).all()


@pytest.mark.parametrize(
    ("speed", "spin", "published"), [(3.5, 30, 0.277), (7.5, 50, 0.327), (7.5, 400, 0.095), (13.5, 600, 0.075)]
)
def test_the_lift_is_near_what_sony_ai_published(speed, spin, published):
    """Their coefficients, arXiv 2606.28805, were not fitted to. On fast balls with little spin they are higher."""
    air_per_ball = 1.204 * 4 / 3 * math.pi * RADIUS**3 / 0.0027
    assert air_factors(speed, (speed * spin) ** 2, measured())[1] == pytest.approx(published * air_per_ball, rel=0.4)


def test_real_shots_land_near_their_bounce_and_on_time(lab_data):
    shots = read_matches(lab_data / "matches.csv").shots
    for player in np.unique(shots.player):
        errors = landing_errors(shots.where(shots.player == player), measured())
        assert np.median(np.linalg.norm(errors, axis=1)) < 0.08
    assert np.median(np.abs(in_free_air(shots.first, shots.duration, measured()) - shots.last)[:, 1]) < 0.05
    assert np.median(np.linalg.norm(landing_errors(shots, physics()), axis=1)) > 0.8


@pytest.mark.parametrize(
    ("overrides", "drag", "magnus"),
    [(["ball.drag=0.1"], 0.1, 0.00807), (["ball.magnus=0.002"], 0.129, 0.002), (["ball=spin_free"], 0.129, 0.0)],
)
def test_a_named_constant_selects_the_constant_law(overrides, drag, magnus):
    ball = ball_physics(context_for(*overrides))
    assert air_factors(3.0, 0.0, ball)[:2] == air_factors(20.0, 1e8, ball)[:2] == (drag, magnus)
    assert (ball.table_restitution, ball.table_restitution_drop, ball.spin_spread) == (0.92, 0.0, 60.0)


def test_changing_to_the_constant_law_gives_what_the_config_does_and_leaves_the_original():
    ball = measured()
    for other in (constant_law(ball), changed(ball, drag=0.129)):
        np.testing.assert_equal(other.item(), physics().item())
    assert not ball.constant and constant_law(measured(table_restitution=0.8)).table_restitution == 0.8


@pytest.mark.parametrize("value", ["1.1", "[0.9]", "[0.9,-0.1]", "soft"])
def test_a_wrong_restitution_is_named(value):
    with pytest.raises(mtt.ConfigError, match=r"ball\.table_restitution"):
        ball_physics(context_for(f"ball.table_restitution={value}"))


@pytest.mark.parametrize(("falling", "kept"), [(1.0, 0.96), (5.0, 0.88), (80.0, 0.58)])
def test_the_table_is_less_lively_for_a_faster_ball(falling, kept):
    state = np.array([0, 0.5, RADIUS, 0, 0, -falling, 0, 0, 0])
    bounce(state, measured())
    assert state[5] == pytest.approx(kept * falling)


def test_a_drop_from_30_cm_rebounds_as_on_an_approved_table():
    """The Laws of Table Tennis ask for about 23 cm."""
    state, heights = np.array([0, 0.5, 0.3 + RADIUS, 0, 0, 0, 0, 0, 0]), []
    for _ in range(60):
        advance(state, 0.01, measured())
        heights.append(state[2] - RADIUS)
    assert max(heights[30:]) == pytest.approx(0.23, abs=0.02)


def at_the_net(height, direction=1.0):
    return np.array([0.1, -0.02 * direction, height, 1.0, 4.0 * direction, 0.0, 0.0, 0.0, 0.0])


@pytest.mark.parametrize("direction", [1.0, -1.0])
@pytest.mark.parametrize(
    ("height", "touches", "passes"), [(0.18, False, True), (0.16, True, True), (0.13, True, False)]
)
def test_a_ball_passes_the_net_clips_it_or_drops_from_it(height, touches, passes, direction):
    state = at_the_net(height, direction)
    met = travel(state, 0.01, measured())
    assert met.bounce_s == -1 and (state[1] * direction > 0) == (state[4] * direction > 0) == passes
    if touches:
        np.testing.assert_allclose([met.net_s, met.net_x, met.net_z], [0.005, 0.105, height], atol=3e-4)
    else:
        assert met.net_s == -1
    landing = landings(at_the_net(height, direction)[None], measured())
    assert landing.returned[0] == (passes and direction > 0) and (landing.position[0, 1] == 0) == (not passes)
    assert landing.net_clearance[0] == pytest.approx(height - RADIUS - NET_HEIGHT, abs=3e-4)


def test_the_constant_laws_net_stops_every_ball_and_a_short_ball_has_no_clearance():
    landing = landings(np.array([at_the_net(0.17), [0, -1.0, 0.3, 0, 1, 0, 0, 0, 0]]), physics())
    assert landing.position[0, 1] == 0 and not landing.returned.any() and np.isnan(landing.net_clearance[1])


def test_the_net_gives_no_energy_and_has_no_step_at_its_top():
    heights = np.linspace(0.1, 0.18, 801)
    states = np.array([at_the_net(height) for height in heights])
    states[:, 6] = -200.0
    before, ball = energy(states[0, 3:6], states[0, 6:]), measured()
    for state in states:
        advance(state, 0.01, ball)
    assert (energy(states[:, 3:6], states[:, 6:]) < before).all()
    assert np.abs(np.diff(states[:, 3:6], axis=0)).max() < 0.1


def test_the_landing_is_where_a_ball_flown_step_by_step_first_bounces():
    rng, ball = np.random.default_rng(0), measured()
    states = rng.normal([0, -1.4, 0.3, 0, 5.5, 0.9, 0, 0, 0], [0.2, 0.1, 0.03, 0.3, 0.5, 0.3, 80, 80, 80], (300, 9))
    landing, clipped = landings(states, ball), 0
    for state, place, clearance in zip(states, landing.position, landing.net_clearance, strict=True):
        touched = False
        for _ in range(150):
            met = travel(state, 0.01, ball)
            touched |= met.net_s >= 0
            if met.bounce_s >= 0:
                if place[1] != 0 and abs(clearance) > 1e-3:
                    assert math.dist(place, (met.bounce_x, met.bounce_y)) < 0.02 and touched == (clearance < 0)
                    clipped += touched
                break
    assert clipped > 10


def test_a_ball_comes_to_roll_and_never_sinks_into_the_table():
    state, ball = np.array([0, 0.3, 0.05, 0, 0.05, 0, 0, 0, 0]), measured(table_restitution=0.5)
    for _ in range(200):
        advance(state, 0.01, ball)
        assert state[2] >= RADIUS
    assert state[2] == RADIUS and state[4] == pytest.approx(0.03, abs=2e-3)
