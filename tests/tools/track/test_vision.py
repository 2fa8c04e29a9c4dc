import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

import mtt
from mtt_plugins.tools.track.calibration import CORNERS, Marks, calibrate, likely_error
from mtt_plugins.tools.track.calibration_file import read_marks, write_template
from mtt_plugins.tools.track.segmentation import MAX_SPOTS, Segmenter, _blur
from mtt_plugins.tools.track.selection import BallSelector
from mtt_plugins.tools.track.tracker import Detection
from mtt_plugins.tools.track.triangulation import Sighting, triangulate
from tests.benchmarks.tracking import follow, score, tracker_for
from tests.helpers.rendering import Lens, Room

SCENE = mtt.Scene(2.74, 1.525, 0.1525, 1.83, 0.02, 0.075, (0.0, -1.6, 0.5), 0.4, 0.35)
PLACES = [(-2, -2.5, 2), (1.8, -2.6, 1.7), (2, 2.4, 2.2), (-1.6, 2.8, 1.9)]
LENSES = [Lens(place, np.zeros(3), 550.0, (325.0, 236.0), -0.15) for place in PLACES]
PLAIN = Lens(PLACES[0], np.zeros(3), 550.0)
ORANGE = (20, 130, 255)
FILE = """\
format: 1
cameras:
  - size: [640, 480]  # Büro
    robot_left: [77, 410.5]
    robot_right: [400, 420]
    opponent_right: [380, 100]
    opponent_left: [200, 90]
    focal: 500
    distortion: [-1e-2, 0, 0, 0]
"""


def fitted(entry):
    return calibrate(mtt.configure(Marks, entry, ""), SCENE)[0]


@pytest.fixture(scope="module")
def cameras():
    return [fitted(lens.marks() | lens.intrinsics()) for lens in LENSES]


def spots(*points, size=0.04):
    return [
        np.array([[*lens.project(p), size * lens.focal / np.linalg.norm(p - lens.position), 1.0] for p in points])
        for lens in LENSES
    ]


def test_four_corners_give_the_cameras_place_and_focal_length():
    camera = fitted(PLAIN.marks(CORNERS))
    np.testing.assert_allclose(camera.position, PLACES[0], atol=1e-4)
    assert camera.focal == pytest.approx(550, abs=0.01)


def test_a_camera_that_looks_straight_down_needs_the_net_posts():
    lens = Lens((0, 0, 3.4), np.zeros(3))
    with pytest.raises(mtt.DataError, match="Give focal, or mark net_left"):
        fitted(lens.marks(CORNERS))
    np.testing.assert_allclose(fitted(lens.marks()).position, lens.position, atol=1e-3)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([0, 1, 3, 2], "out of order"),
        ([1, 0, 3, 2], "mirrored"),
        ([1, 2, 3, 0], "shifted by one corner"),
        ([3, 0, 1, 2], "shifted by one corner"),
        ([0, 0, 2, 3], "on one spot"),
        ([0, 1, 2, 3, 5, 4], "net_left and net_right are swapped"),
    ],
)
def test_a_wrong_order_of_marks_is_named(order, message):
    size, *marks = PLAIN.marks().items()
    with pytest.raises(mtt.DataError, match=message):
        fitted(dict([size]) | {name: marks[source][1] for (name, _), source in zip(marks, order, strict=False)})


@pytest.mark.parametrize(
    "content",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.encode("cp1252"),
        FILE.replace("\n", "\r\n\r\n").encode(),
        FILE.replace("robot_left: [77", "Robot_Left:\t[077").encode(),
        FILE.replace("format: 1", 'format: "1"').replace("500", '"500"').encode(),
        f"```yaml\n{FILE}```\n".encode(),
    ],
    ids=["mark", "utf16", "code page", "windows", "typed", "quoted", "fenced"],
)
def test_a_calibration_file_is_read_as_people_save_it(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content)
    corners = (77, 410.5), (400, 420), (380, 100), (200, 90)
    assert read_marks(tmp_path / "c.yaml") == [Marks((640, 480), *corners, focal=500, distortion=[-0.01, 0, 0, 0])]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", "Upgrade mtt"),
        ("format: 1", "format: one", "Write `format: 1`"),
        ("format: 1", "", "not a calibration file"),
        ("robot_right", "robot_rigth", "camera 0: robot_rigth is not a setting. Did you mean robot_right"),
        ("410.5", "410,5", "robot_left is [77, 410, 5]"),
        ("410.5", ".nan", "robot_left"),
        ("focal: 500", "focal: 4", "focal is 4"),
        ("focal: 500", "", "Give focal too"),
        ("focal: 500", "size: [1, 2]", "size comes twice (line 8)"),
        ("    distortion", "distortion", "Indent it"),
        ("[400, 420]", "[400, 420", "line 5"),
        ("[400, 420]", "[" * 5000, "levels"),
        ("[400, 420]", "[&a 1, *a]", "aliases"),
        ("# Büro", "#" * 70000, "64 KiB"),
    ],
    ids=lambda text: text[:20],
)
def test_a_faulty_calibration_file_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "c.yaml").write_text(FILE.replace(old, new))
    with pytest.raises(mtt.DataError, match=re.escape(message)):
        read_marks(tmp_path / "c.yaml")


def test_the_template_is_valid_once_its_corners_are_filled_in(tmp_path):
    path = tmp_path / "c.yaml"
    write_template(path, [(640, 480)])
    with pytest.raises(mtt.DataError, match="robot_left is not filled in"):
        read_marks(path)
    content = yaml.safe_load(path.read_text())
    content["cameras"][0] |= PLAIN.marks(CORNERS)
    path.write_text(yaml.safe_dump(content))
    assert list(read_marks(path)[0].pixels) == list(CORNERS)


def test_points_are_recovered_through_distorting_lenses(cameras):
    for points in np.random.default_rng(0).uniform([-0.8, -1.4, 0], [0.8, 1.4, 0.7], (20, 2, 3)):
        found = triangulate(cameras, spots(*points), 0.02, 3.0)
        np.testing.assert_allclose(sorted(s.position.tolist() for s in found), sorted(points.tolist()), atol=1e-4)


@pytest.mark.parametrize("wrong", range(4))
@pytest.mark.parametrize("offset", [8.0, 100.0])
def test_a_wrong_camera_is_left_out(cameras, wrong, offset):
    seen = spots(np.array([0.2, 0.5, 0.3]))
    seen[wrong][0, 1] += offset
    (found,) = triangulate(cameras, seen, 0.02, 3.0)
    assert np.flatnonzero(~found.views).tolist() == [wrong]
    np.testing.assert_allclose(found.position, [0.2, 0.5, 0.3], atol=1e-4)


def test_one_view_a_wrong_size_or_a_point_behind_the_cameras_is_no_ball(cameras):
    point, nothing = np.array([0.2, 0.5, 0.3]), np.empty((0, 4))
    assert triangulate(cameras, [spots(point)[0], nothing, nothing, nothing], 0.02, 3.0) == []
    assert triangulate(cameras, spots(point, size=0.12), 0.02, 3.0) == []
    behind = spots(np.array([0.0, -9.0, 6.0]))[:2]
    assert triangulate(cameras[:2], behind, 0.02, 3.0) == []


@pytest.mark.parametrize("background", [(140, 70, 25), (75, 120, 165), (170, 170, 170), (0, 0, 0)], ids=str)
def test_only_a_new_spot_of_the_balls_colour_is_found(background):
    room = np.full((240, 320, 3), background, dtype=np.uint8)
    room[20:28, 20:28] = ORANGE
    segment = Segmenter((320, 240), ORANGE[::-1], np.radians(15), 7.0)
    assert len(segment(room)) == 0
    frame = room.copy()
    frame[100:106, 200:212] = 0.6 * np.array(ORANGE) + 0.4 * np.array(background)  # blurred
    frame[50:58, 100:108], frame[50:58, 150:158] = (40, 200, 40), (200, 30, 220)
    frame[150:158, 50:58] //= 2  # a shadow
    for light in (1.0, 0.5):
        ((u, v, width, _),) = segment((light * frame).astype(np.uint8))
        assert (u, v, width) == pytest.approx((205.5, 102.5, 6.0), abs=0.5)


@pytest.mark.parametrize("fps", [60, 180])
def test_the_flying_ball_is_chosen_over_a_carried_and_a_rolling_one(fps):
    select, rng, reported = BallSelector(drag=0.0), np.random.default_rng(0), []
    for time in np.arange(fps) / fps:
        flight = time - 0.5
        places = [[0.5, np.sin(time), 0.4], [-0.5, 1 - 1.5 * time, 0.02]]
        places += [[0, 1.5 - 5 * flight, 0.4 + 2 * flight - 4.905 * flight**2]] if flight >= 0 else []
        sightings = [Sighting(rng.normal(place, 0.001), np.ones(4, dtype=bool)) for place in places]
        ball = select(time, sightings)
        reported.append(None if ball is None else [ball is sighting for sighting in sightings].index(True))
    assert reported == [None] * (fps // 2 + 1) + [2] * (fps // 2 - 1)


def test_a_throw_is_followed_through_a_hard_room():
    room = Room(seed=11, throws=1)
    result = score(follow(room, [tracker_for(room.calibration())])[0])
    assert result["visible"] > 100 and result["found"] >= 0.98
    assert result["median_mm"] < 10 and result["wrong"] < 0.02


def test_a_faint_ball_is_kept_among_more_patches_of_skin_than_there_is_room_for():
    wall = np.full((480, 640, 3), (140, 70, 25), dtype=np.uint8)
    segment = Segmenter((640, 480), ORANGE[::-1], np.radians(15), 7.0)
    segment(wall)
    for step in range(3):
        frame = wall.copy()
        for limb in range(30):
            u, v = 20 + 60 * (limb % 10) + step, 30 + 70 * (limb // 10)
            cv2.line(frame, (u, v), (u + 15, v + 30), (110, 150, 220), 7)
        frame[400:406, 100 + 30 * step : 118 + 30 * step] = 0.3 * np.array(ORANGE) + 0.7 * wall[0, 0]
        found = segment(frame)
    assert len(found) == MAX_SPOTS and found[0, :2] == pytest.approx((168.5, 402.5), abs=0.5)
    assert found[0, 3] > 0.7 > found[1:, 3].max()


def test_the_agreement_follows_the_calibrations_error(cameras):
    detection = Detection((255, 130, 20), 15.0, 7.0, None)
    marks = mtt.configure(Marks, PLAIN.marks(), "")
    assert detection.for_calibration(cameras, [0.1] * 4).agreement_px == 3.0
    assert detection.for_calibration(cameras, [likely_error(marks, 2.6)] * 4).agreement_px == pytest.approx(20, abs=1)
    assert replace(detection, agreement_px=4.0).for_calibration(cameras, [9.0] * 4).agreement_px == 4.0


def test_the_compiled_blur_equals_opencvs():
    image = np.random.default_rng(0).integers(0, 256, (37, 53), dtype=np.uint8)
    smooth = np.empty_like(image)
    _blur(image, smooth)
    np.testing.assert_array_equal(smooth, cv2.blur(image, (3, 3), borderType=cv2.BORDER_REPLICATE))
