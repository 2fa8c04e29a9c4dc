"""Bags whose ball is in a list or a point cloud, or that also hold what cannot be read."""

import contextlib
import functools
import sqlite3

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2, typesys

import mtt
from mtt_plugins.recordings.formats.following import follow
from tests.helpers.export_files import UNIX_NS
from tests.helpers.recording_files import flight, load, made_up_throws

BALL = made_up_throws(1)[0, :, :3]
STILL = np.array([(0.76, 1.37, 0.01), (-0.76, 1.37, 0.01), (0.3, 0.0, 0.15)])
DRIVERS = {
    "vicon_bridge/msg/Marker": "string marker_name;string subject_name;geometry_msgs/Point translation;bool occluded",
    "vicon_bridge/msg/Markers": "std_msgs/Header header;vicon_bridge/Marker[] markers",
    "mocap_msgs/msg/Marker": "int32 marker_index;string marker_name;geometry_msgs/Point translation",
    "mocap_msgs/msg/Markers": "std_msgs/Header header;mocap_msgs/Marker[] markers",
    "mocap_msgs/msg/RigidBody": "string rigid_body_name;mocap_msgs/Marker[] markers;geometry_msgs/Pose pose",
    "mocap_msgs/msg/RigidBodies": "std_msgs/Header header;mocap_msgs/RigidBody[] rigidbodies",
}


@functools.cache
def store_for(ros1):
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_HUMBLE)
    for kind, fields in DRIVERS.items():
        store.register(typesys.get_types_from_msg(fields.replace(";", "\n"), kind))
    return store


class Messages:
    """Each method makes one frame's message from a header and (P, 3) points, of which the ball is the first."""

    def __init__(self, ros1):
        self.store, self.rng = store_for(ros1), np.random.default_rng(0)

    def new(self, kind, *values):
        return self.store.types[kind.replace("/", "/msg/")](*values)

    def point(self, place):
        return self.new("geometry_msgs/Point", *place)

    def pose(self, place, turn=(0.0, 0.0, 0.0, 1.0)):
        return self.new("geometry_msgs/Pose", self.point(place), self.new("geometry_msgs/Quaternion", *turn))

    def drawn(self, header, number, shape, pose, points=(), action=0):
        size, colour = self.new("geometry_msgs/Vector3", 1, 1, 1), self.new("std_msgs/ColorRGBA", 1, 1, 1, 1)
        rest = self.new("builtin_interfaces/Duration", 0, 0), False, [*map(self.point, points)], [], "", "", False
        return self.new("visualization_msgs/Marker", header, "seen", number, shape, action, pose, size, colour, *rest)

    def stamped(self, header, points):
        return self.new("geometry_msgs/PointStamped", header, self.point(points[0]))

    def vicon(self, header, points):
        markers = [("tip", "bat", self.point(1000 * points[0] + 300), True)]  # what is occluded may hold anything
        markers += [("", "", self.point(1000 * each), False) for each in self.rng.permutation(points)]
        return self.new("vicon_bridge/Markers", header, [self.new("vicon_bridge/Marker", *each) for each in markers])

    def markers(self, header, points):
        places = enumerate(map(self.point, self.rng.permutation(points)))
        markers = [self.new("mocap_msgs/Marker", n, f"Unlabeled {n}", place) for n, place in places]
        return self.new("mocap_msgs/Markers", header, markers)

    def bodies(self, header, points):
        named = (("bat", STILL[0]), ("orb", points[0]))
        bodies = [self.new("mocap_msgs/RigidBody", name, [], self.pose(place)) for name, place in named]
        return self.new("mocap_msgs/RigidBodies", header, bodies)

    def poses(self, header, points):
        return self.new("geometry_msgs/PoseArray", header, [*map(self.pose, self.rng.permutation(points))])

    def spheres(self, header, points):
        markers = [self.drawn(header, n, 2, self.pose(each)) for n, each in enumerate(self.rng.permutation(points))]
        deleted = self.drawn(header, 9, 2, self.pose(points[0] + 0.3), action=2)
        return self.new("visualization_msgs/MarkerArray", [deleted, *markers])

    def sphere_list(self, header, points):
        half_turn = self.pose((1.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0))
        return self.drawn(header, 0, 7, half_turn, (self.rng.permutation(points) - (1, 0, 0)) * (-1, -1, 1))

    def cloud(self, header, points, layout=">f8"):
        rows = np.c_[np.ones(len(points)), self.rng.permutation(points)[:, ::-1]].astype(layout)
        size, kind = rows.itemsize, {4: 7, 8: 8}[rows.itemsize]
        fields = [self.new("sensor_msgs/PointField", name, n * size, kind, 1) for n, name in enumerate("izyx")]
        shape = layout[0] == ">", 4 * size, rows.nbytes, np.frombuffer(rows.tobytes(), np.uint8), True
        return self.new("sensor_msgs/PointCloud2", header, 1, len(rows), fields, *shape)

    def small_cloud(self, header, points):
        return self.cloud(header, points, "<f4")

    def dense_cloud(self, header, points):
        return self.cloud(header, points.repeat(200, axis=0), "<f4")


def write(folder, storage, kinds, faulty=None):
    """Write a topic of each kind. Still points come and go, and a reflection shows in every third frame."""
    messages, rng = Messages(ros1 := storage == "bag"), np.random.default_rng(1)
    path, store = folder / ("take.bag" if ros1 else "take"), messages.store
    with (
        rosbag1.Writer(path)
        if ros1
        else rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage]) as bag
    ):
        if faulty:
            digest = {"md5sum": "0" * 32} if ros1 else {"rihs01": "RIHS01_" + "0" * 64}
            bag.write(bag.add_connection("/a", faulty[0], msgdef=faulty[1], **digest), UNIX_NS, b"\0\1\0\0\0")
        for kind in kinds:
            connection = None
            for frame, ball in enumerate(BALL):
                stamp = UNIX_NS + frame * 10**7
                time = messages.new("builtin_interfaces/Time", *divmod(stamp, 10**9))
                header = messages.new("std_msgs/Header", *[frame] * ros1, time, "world")
                points = np.r_[[ball], STILL[: 2 + frame // 15 % 2], rng.uniform(-2, 2, (int(frame % 3 == 0), 3))]
                message = getattr(messages, kind)(header, points)
                connection = connection or bag.add_connection(f"/{kind}", message.__msgtype__, typestore=store)
                raw = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, message.__msgtype__)
                bag.write(connection, stamp + 10**6 * (frame % 5), raw)
    return path


def assert_the_throw(found):
    (throw,) = found.throws
    np.testing.assert_allclose(throw.track.positions, BALL, atol=1e-6)
    np.testing.assert_allclose(throw.track.times, np.arange(len(BALL)) / 100, atol=1e-6)


@pytest.mark.parametrize(
    ("storage", "kind"),
    [
        ("bag", "vicon"),
        ("SQLITE3", "markers"),
        ("MCAP", "bodies"),
        ("MCAP", "poses"),
        ("bag", "spheres"),
        ("bag", "sphere_list"),
        ("MCAP", "small_cloud"),
        ("bag", "cloud"),
    ],
)
def test_a_ball_in_a_list_is_followed_and_has_a_name_to_choose(storage, kind, tmp_path):
    path = write(tmp_path, storage, [kind])
    assert_the_throw(found := load(path))
    name = found.throws[0].warnings[-1].removeprefix("taken for the ball: ").strip("'")
    assert name.startswith(f"/{kind}/orb" if kind == "bodies" else f"/{kind}/")
    assert_the_throw(load(path, group=name))


@pytest.mark.parametrize(
    ("storage", "faulty"),
    [
        ("MCAP", ("launcher/srv/Launch_Event", "float64 speed\n---\nbool done\n")),
        ("bag", ("launcher/msg/State", "float64 speed = = [\n")),
        ("bag", ("launcher/msg/State", "launcher/Missing part\n")),
        ("bag", ("launcher/msg/Aim", "float64 x\nfloat64 y\nfloat64 z\n")),
    ],
)
def test_a_topic_that_cannot_be_read_is_passed_over(storage, faulty, tmp_path):
    assert_the_throw(load(write(tmp_path, storage, ["stamped"], faulty)))


def test_a_bag_with_nothing_else_says_why_its_topics_were_passed_over(tmp_path):
    path = write(tmp_path, "bag", ["dense_cloud"], ("launcher/msg/State", "= ="))
    with pytest.raises(mtt.DataError, match=r"/a \(.* no usable definition.*/dense_cloud \(over 500 points"):
        load(path)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("launch", [(0.1, 1.4, 0.6, 0.3, -4.3, 2.3), (0.0, 1.5, 0.5, 0.0, -18.0, -3.5)])
def test_a_ball_keeps_its_number_past_markers_and_reflections_and_while_hidden(launch, seed):
    rng, ball = np.random.default_rng(seed), flight([*launch, 0, 0, 0])[:, :3]
    near = ball[[20, 42, 60]] + (0.05, 0.0, 0.0)  # the second shows only while the ball does not
    rows = []
    for frame, place in enumerate(ball):
        shown = [not 40 <= frame < 44, True, 40 <= frame < 44, rng.random() < 0.8, True]
        points = np.r_[[place], near, rng.uniform(-2, 2, (1, 3))] + rng.normal(0, 0.001, (5, 3))
        rows += [(frame, thing, *points[thing]) for thing in rng.permutation(5) if shown[thing]]
    frames, things, positions = np.array(rows)[:, 0].astype(int), np.array(rows)[:, 1], np.array(rows)[:, 2:]
    owners = follow(frames, frames / 100, positions)
    followed = things[owners == np.bincount(owners[things == 0]).argmax()]
    assert (
        not followed.any() and len(followed) >= (things == 0).sum() - 3
    )  # a reflection may take a piece's first point


def test_a_bag_without_definitions_is_read_by_the_standard_ones(tmp_path):
    path = write(tmp_path, "SQLITE3", ["poses"]) / "take.db3"
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM message_definitions")
    assert_the_throw(load(path))


def test_definitions_may_be_in_idl(tmp_path):
    def part(package, name, fields):
        module = f"module {package} {{ module msg {{ struct {name} {{ {fields} }}; }}; }};"
        return f"{'=' * 80}\nIDL: {package}/msg/{name}\n{module}\n"

    text = part("lab", "Ball", "lab::msg::Place position;") + part("lab", "Place", "double x; double y; double z;")
    with rosbag2.Writer(tmp_path / "take", version=9, storage_plugin=rosbag2.StoragePlugin.SQLITE3) as bag:
        connection = bag.add_connection("/ball", "lab/msg/Ball", msgdef=text, rihs01="RIHS01_" + "0" * 64)
        for frame, place in enumerate(BALL):
            bag.write(connection, frame * 10**7, b"\0\1\0\0" + place.astype("<f8").tobytes())
    with contextlib.closing(sqlite3.connect(tmp_path / "take" / "take.db3")) as database, database:
        database.execute("UPDATE message_definitions SET encoding = 'ros2idl'")
    assert_the_throw(load(tmp_path / "take"))
