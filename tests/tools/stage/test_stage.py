"""What is drawn of an arm and its ball, and where."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import ImageColor

import mtt
from mtt_plugins.physics.flight import ball_physics, landings
from mtt_plugins.physics.kinematics import link_points, racket_pose
from mtt_plugins.tools.stage.cameras import ASPECT, cameras, project
from mtt_plugins.tools.stage.painter import Painter
from mtt_plugins.tools.stage.scenery import COLOURS, muscle_shapes
from mtt_plugins.tools.stage.strokes import stroke_of

ANGLES = np.radians(np.linspace([0, -60, -40, 0], [-40, -60, -40, 0], 5))
TURNED = [-1, -1, 1]


@pytest.fixture(scope="module")
def context():
    return mtt.Context(mtt.load_config())


def arm_trace(scene):
    racket, normal = racket_pose(ANGLES, scene)
    pressures = np.linspace(np.zeros(8), np.ones(8), 5)
    return {"angles": ANGLES, "pressures": pressures, "desired": pressures, "racket": racket, "normal": normal}


def stroke(context, scene=None, **changes):
    scene = scene or context.scene
    missed = {"throw": "a", "hit": False, "returned": False, "landing": [None] * 2, "struck": [None] * 9}
    trace = {**arm_trace(scene), **missed, "ball": np.tile([0.2, -0.6, 0.4], (5, 1)), "target": [0, 0.7], **changes}
    return stroke_of(trace, scene, ball_physics(context))


def test_a_trace_without_links_gets_the_scenes_arm_only_if_that_fits(context):
    np.testing.assert_allclose(stroke(context).arms[0].links, link_points(ANGLES, context.scene))
    elsewhere = stroke(context, racket=arm_trace(context.scene)["racket"] + 0.05).arms[0]
    assert elsewhere.links is None and elsewhere.mount is None
    np.testing.assert_allclose(np.linalg.norm(elsewhere.along, axis=1), context.scene.racket_radius, atol=1e-6)


@pytest.mark.parametrize(("mount_deg", "side"), [((0, 0, 0), -1), ((180, 0, 0), 1)], ids=["upright", "hanging"])
def test_muscles_and_stand_lie_behind_the_shoulder_and_fill(context, mount_deg, side):
    scene = replace(context.scene, mount_deg=mount_deg)
    (arm,) = stroke(context, scene).arms
    for points in (arm.mount.muscles, arm.mount.stand[0].points):
        assert (np.sign(points[..., 2] - scene.shoulder[2]) == side).all()
    (empty, thin), (full, thick) = (muscle_shapes(arm.mount, arm.pressures[step]) for step in (0, -1))
    assert (thick > 2 * thin).all() and (np.ptp(full[..., 2], axis=1) < 0.8 * np.ptp(empty[..., 2], axis=1)).all()


def test_an_added_flight_ends_at_the_scored_point_without_a_jump(context):
    count, physics = 150, ball_physics(context)
    low, high = [-0.3, -1.5, 0.1, -1, 2, -1, -50, -50, -50], [0.3, -1.3, 0.5, 1, 9, 3, 50, 50, 50]
    struck = np.random.default_rng(0).uniform(low, high, (count, 9))
    places, returned = landings(struck.copy(), physics)[:2]
    assert 10 < returned.sum() < count - 10 and (places[:, 1] == 0).any()
    for state, landing in zip(struck, places, strict=True):
        shown = stroke(context, hit=True, struck=state, landing=landing, ball=np.tile(state[:3], (5, 1)))
        np.testing.assert_allclose(shown.ball[shown.landed, :2], landing)
        assert np.linalg.norm(np.diff(shown.ball, axis=0), axis=1).max() < 0.2


@pytest.mark.parametrize("view", ["corner", "side", "top"])
def test_both_arms_of_a_rally_are_painted_where_they_are_and_fill_the_picture(context, view):
    own = arm_trace(context.scene) | {"links": link_points(ANGLES, context.scene)}
    partner = own | {key: own[key] * TURNED for key in ("racket", "normal", "links")}
    rally = stroke(context, whole_flight=True, partner=partner, hit=True)
    assert len(rally.ball) == 5 and rally.contact is None
    camera = cameras(context.scene, rally.arms, [rally.ball])[view]
    frame = Painter(context.scene, camera, 960, "").frame(rally, 0).astype(int)

    def shows(point, colour):
        x, y = (960 * project(camera, point)).round().astype(int)
        return abs(frame[y - 6 : y + 7, x - 6 : x + 7] - ImageColor.getrgb(colour)).max(axis=2).min() < 45

    assert shows(rally.ball[0], COLOURS["ball"]) and shows(rally.ball[0] * [1, 1, 0], COLOURS["shadow"])
    assert all(shows(arm.links[0, 1], COLOURS["ink"]) for arm in rally.arms)
    assert not shows(np.array([0.4, 0.9, 0.0]), COLOURS["ink"])
    corners = np.array([[x, y, 0] for x in (-0.76, 0.76) for y in (-1.37, 1.37)])
    places = project(camera, np.concatenate([corners, *(arm.links.reshape(-1, 3) for arm in rally.arms)])) * [1, ASPECT]
    assert places.min() > 0 and places.max() < 1 and np.ptp(places, axis=0).max() > 0.7
