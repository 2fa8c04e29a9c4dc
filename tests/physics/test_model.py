"""The physics that plugin authors use."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import mtt
from mtt_plugins import physics
from tests.helpers.recording_files import context_for

G, RADIUS = 9.81, 0.02


@pytest.fixture
def vacuum():
    return physics.BallModel(context_for("ball.drag=0"))


def balls_of(positions, velocities):
    return physics.Balls(np.array(positions, float), np.array(velocities, float), np.zeros((len(positions), 3)))


def test_the_names_are_documented_and_importing_them_is_put_off():
    page = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
    assert all(f"`{name}`" in page and getattr(physics, name).__name__ == name for name in physics.__all__)
    script = "import sys, mtt_plugins.physics; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_advancing_tells_of_bounce_and_net(vacuum):
    balls = balls_of([[0, 0.5, 0.5], [0, -0.1, 0.1], [0, 0.5, 3]], [[1, 0, 0], [0, 5, 0], [0, 0, 0]])
    events, fall = vacuum.advance(balls, [0.4, 0.05, 0.5]), np.sqrt(2 * 0.48 / G)
    np.testing.assert_allclose(events.bounce_s, [fall, np.nan, np.nan], atol=1e-4)
    np.testing.assert_allclose(events.bounce_position[0], [fall, 0.5], atol=1e-4)
    np.testing.assert_allclose(events.net_s, [np.nan, 0.02, np.nan])
    np.testing.assert_allclose(balls[2].observed, [[0, 0.5, 3 - G / 8, 0, 0, -G / 2]])
    assert not events.hit.any() and events.impact.normal.shape == (0, 3)


def test_landing_moves_no_ball(vacuum):
    balls = balls_of([[0, -1.5, 0.6]], [[0, 6, 0]])
    landing = vacuum.land(balls)
    np.testing.assert_allclose(landing.position, [[0, -1.5 + 6 * np.sqrt(2 * 0.58 / G)]], atol=1e-3)
    assert landing.net_clearance[0] == pytest.approx(0.6 - G / 32 - RADIUS - 0.1525, abs=1e-4)
    assert landing.returned[0] and balls.position[0, 1] == -1.5


@pytest.mark.parametrize("samples", [2, 6])
def test_fast_balls_meet_a_swinging_racket_where_they_were_aimed(samples, vacuum):
    rng, count, centre = np.random.default_rng(0), 400, np.array([0.0, -2.0, 1.0])
    normal, along, across = Rotation.random(count, rng=rng).as_matrix().transpose(1, 0, 2)
    face, when = normal * rng.choice([-1, 1], (count, 1)), rng.uniform(0.002, 0.009, (count, 1))
    aimed = np.arange(count) % 4 > 0
    spot = np.where(aimed, rng.uniform(-0.06, 0.06, count), 0.12)[:, None] * along
    racket_velocity, turning = rng.uniform(0, 8, (count, 1)) * face, rng.uniform(-10, 10, (count, 1)) * across
    spot_velocity = racket_velocity + np.cross(turning, spot)
    velocity, place = spot_velocity - rng.uniform(5, 40, (count, 1)) * face, centre + spot + RADIUS * face
    gravity = np.array([0, 0, -G])
    balls = balls_of(place - when * velocity + when**2 / 2 * gravity, velocity - when * gravity)
    times = [time - when for time in np.linspace(0, mtt.STEP_S, samples)]
    path = np.stack([centre + time * racket_velocity for time in times], axis=1)
    normals = np.stack([Rotation.from_rotvec(time * turning).apply(normal) for time in times], axis=1)

    events = vacuum.step(balls, mtt.ArmState(None, None, None, None, path, normals))

    assert (events.hit == aimed).all() and (events.racket_distance[~aimed] > 0.1).all()
    np.testing.assert_allclose(events.hit_s[aimed], when[aimed, 0], atol=5e-5)
    np.testing.assert_allclose(balls.position[aimed], place[aimed], atol=5e-4)
    np.testing.assert_allclose(events.racket_distance[aimed], np.linalg.norm(place - centre, axis=1)[aimed], atol=3e-4)
    np.testing.assert_allclose(events.impact.ball_velocity, velocity[aimed], atol=1e-3)
    np.testing.assert_allclose(events.impact.racket_velocity, spot_velocity[aimed], atol=0.02)
    np.testing.assert_allclose(events.impact.normal, face[aimed], atol=2e-3)


def test_wrong_shapes_are_refused_before_a_kernel_reads_beyond_them(vacuum):
    balls, rackets = physics.Balls.at_rest(3), np.ones((2, 2, 3))
    with pytest.raises(ValueError, match=r"racket_path .* \(3, K, 3\)"):
        vacuum.step(balls, mtt.ArmState(None, None, None, None, rackets, rackets))
    with pytest.raises(ValueError, match="duration_s"):
        vacuum.advance(balls, np.nan)
    balls.spin = np.zeros((3, 3), dtype=int)
    with pytest.raises(ValueError, match=r"Balls\.spin must be a \(3, 3\) array of floats"):
        vacuum.land(balls)
