"""`rebound=spin` against closed forms and real impacts."""

import numpy as np
import pytest

import mtt
from tests.helpers.matches import read_racket_impacts
from tests.helpers.recording_files import context_for

RADIUS = 0.02
CONSTANTS = ("rebound.restitution=0.78", "rebound.slip_restitution=0.3", "rebound.twist_kept=1")


def energy(velocity, spin):
    """Per mass, of a thin shell."""
    return np.vecdot(velocity, velocity) / 2 + RADIUS**2 / 3 * np.vecdot(spin, spin)


def struck(velocity, spin, racket, normal, *overrides, base=CONSTANTS):
    arrays = (np.atleast_2d(np.array(each, dtype=float)) for each in (velocity, spin, racket, normal))
    return context_for("rebound=spin", *base, *overrides).build("rebound")(mtt.Impact(*arrays))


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
    lively = struck(velocity, spin, racket, normal, base=())
    assert (energy(lively[0] - racket, lively[1]) <= energy(velocity - racket, spin)).all()
    papers, _ = context_for().build("rebound")(mtt.Impact(velocity, spin, racket, normal))
    np.testing.assert_allclose(np.vecdot(new_velocity, normal), np.vecdot(papers, normal))
    slippery = struck(velocity, spin, racket, normal, "rebound.friction=0")
    np.testing.assert_allclose(slippery, [papers, spin])


@pytest.mark.parametrize(("speed", "kept"), [(2.0, 0.8688), (10.0, 0.688), (60.0, 0.462)])
def test_the_rubber_is_less_lively_for_a_faster_ball_and_brakes_its_twist(speed, kept):
    velocity, spin = struck([0, -speed, 0], [0, 100, 0], [0, 0, 0], [0, 1, 0], base=())
    np.testing.assert_allclose([*velocity[0], *spin[0]], [0, kept * speed, 0, 0, 72, 0])


def test_only_the_papers_rebound_says_that_it_gives_no_spin():
    models = [context_for(*choice).build("rebound") for choice in ([], ["rebound=spin"])]
    assert [getattr(model, "gives_spin", True) for model in models] == [False, True]


def test_real_impacts_are_predicted(lab_data):
    impact, velocity, spin = read_racket_impacts(lab_data / "racket_impacts.csv")
    predicted = context_for("rebound=spin").build("rebound")(impact)
    assert np.median(np.linalg.norm(predicted[0] - velocity, axis=1)) < 0.85
    assert np.median(np.linalg.norm(predicted[1] - spin, axis=1)) < 40
