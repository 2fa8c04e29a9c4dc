"""A camera that has moved since its calibration. The spots are the ball's true images, with noise."""

import cv2
import numpy as np
import pytest

import mtt
from mtt_plugins.tools.track.calibration import Marks, allowed_gap, calibrate
from mtt_plugins.tools.track.disagreement import Disagreement
from mtt_plugins.tools.track.triangulation import triangulate
from tests.helpers.rendering import LANDMARKS, RADIUS, TICK_S, Lens, throw

PLACES = [(-2.2, -2.8, 1.9), (2.2, -2.8, 1.9), (2.0, 2.6, 2.1)]


@pytest.fixture(scope="module")
def scene():
    return mtt.Context(mtt.load_config([])).scene


def watched(scene, count=2, moved=None, turn_deg=(0, 0, 0), shift_m=(0, 0, 0), click_px=0.0, seed=0, throws=1):
    """Calibrate, move one camera, and follow throws at 125 frames a second."""
    rng = np.random.default_rng(seed)
    lenses = [Lens(place, np.zeros(3), 600.0) for place in PLACES[:count]]
    marks = [
        Marks((640, 480), focal=600.0, **{n: rng.normal(lens.project(at), click_px) for n, at in LANDMARKS.items()})
        for lens in lenses
    ]
    cameras, misfits = zip(*(calibrate(entry, scene) for entry in marks), strict=True)
    if moved is not None:
        lenses[moved].axes = cv2.Rodrigues(np.radians(turn_deg))[0] @ lenses[moved].axes
        lenses[moved].position += shift_m
    names = [f"camera {index}" for index in range(count)]
    check = Disagreement(cameras, names, list(map(allowed_gap, marks, misfits)), scene)
    for step, ball in enumerate(np.concatenate([throw(rng)[::16] for _ in range(throws)])):
        widths = [2 * RADIUS * 600 / np.linalg.norm(ball - lens.position) for lens in lenses]
        spots = [
            np.array([[*rng.normal(each.project(ball), 0.2), w, 1]]) for each, w in zip(lenses, widths, strict=True)
        ]
        for sighting in triangulate(cameras, spots, RADIUS, 5.0):
            check.note(16 * TICK_S * step, sighting)
    return check


def verdict(check):
    check.judge()
    return check.warning


@pytest.mark.parametrize("moved", [0, 1])
@pytest.mark.parametrize(
    "move",
    [
        {"turn_deg": (0, 0.7, 0)},
        {"turn_deg": (0, -0.4, 0)},
        {"turn_deg": (0.3, 0, 0)},
        {"shift_m": (0, 0.03, 0)},
        {"shift_m": (0, 0, -0.02)},
    ],
    ids=str,
)
def test_a_pan_tilt_or_shift_parts_the_rays(scene, moved, move):
    warning = verdict(watched(scene, moved=moved, **move))
    assert "rays of camera 0 and camera 1 pass" in warning and "calibrate again" in warning


@pytest.mark.parametrize(("shift", "side"), [(0.04, "below"), (-0.04, "above")])
def test_a_shift_towards_the_other_camera_leaves_the_rays_meeting_and_shows_in_the_bounce(scene, shift, side):
    assert f"mm {side} it" in verdict(watched(scene, moved=0, shift_m=(shift, 0, 0)))


def test_of_three_cameras_the_moved_one_is_named_before_the_stream_ends(scene):
    assert "rays of camera 1 pass" in watched(scene, 3, moved=1, turn_deg=(0.3, 0, 0), throws=8).warning


@pytest.mark.parametrize("click_px", [0.0, 0.6, 1.5])
def test_cameras_that_stand_still_get_no_warning_however_roughly_they_are_marked(scene, click_px):
    assert [verdict(watched(scene, 2 + seed % 2, click_px=click_px, seed=seed)) for seed in range(12)] == [None] * 12
