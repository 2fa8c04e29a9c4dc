"""Made-up throws, written as motion capture systems and ROS export them, beside things that are no ball."""

import numpy as np

RATE_HZ, PAUSE_ROWS = 100, 60
UNIX_NS = 1_700_000_000_000_000_000


def session(throws, pause=PAUSE_ROWS):
    """Return (N, 3): the throws one after another, with NaN between them."""
    hidden = np.full((pause, 3), np.nan)
    return np.concatenate([part for states in throws for part in (hidden, states[:, :3])][1:])


def bystanders(rows):
    """A table's corner, a swinging racket and a walking person's head, each (rows, 3)."""
    time, noise = np.arange(rows)[:, None] / RATE_HZ, np.random.default_rng(0).normal(0, 0.0003, (3, rows, 3))
    swing = 1.2 * np.sin(7.0 * time)
    return {
        "corner": noise[0] + (0.76, 1.37, 0.01),
        "racket": noise[1] + np.c_[0.7 * np.cos(swing), 0.7 * np.sin(swing) - 1.8, 0.3 + 0.2 * swing],
        "head": noise[2] + np.c_[1.5 * np.sin(time), 2.0 + np.cos(time), 0.9 + 0.03 * np.sin(12 * time)],
    }


def lines(columns, separator, digits, missing=""):
    layout = separator.join([f"%.{digits}f"] * columns.shape[1])
    return [(layout % tuple(row)).replace("nan", missing) for row in columns.tolist()]


def motive_text(markers, bodies=None, unit="Meters", labels=",{}"):
    """y is up. A rigid body has its rotation first, and its markers after it as its model places them."""
    scale, described, columns = {"Meters": 1, "Millimeters": 1000}[unit], [], []
    for name, path in (bodies or {}).items():
        upright = scale * path[:, [0, 2, 1]] * (1, 1, -1)
        described += [("Rigid Body", name, "Rotation", axis) for axis in "XYZW"]
        described += [("Rigid Body", name, "Position", axis) for axis in "XYZ"]
        described += [("Rigid Body", name, "Mean Marker Error", "")]
        described += [("Rigid Body Marker", f"{name}:Marker1", "Position", axis) for axis in "XYZ"]
        columns += [0 * upright, 1 + 0 * upright[:, :1], upright, 0 * upright[:, :1], upright + 0.01 * scale]
    for name, path in markers.items():
        described += [("Marker", name, "Position", axis) for axis in "XYZ"]
        columns.append(scale * path[:, [0, 2, 1]] * (1, 1, -1))
    types, names, kinds, axes = (",".join(row) for row in zip(*described, strict=True))
    rows = lines(np.hstack(columns), ",", 6 if scale == 1 else 3)
    top = [
        f"Format Version,1.23,Take Name,Take 1,Take Notes,,Capture Frame Rate,200.000000,Export Frame Rate,{RATE_HZ}."
        f"000000,Total Exported Frames,{len(rows)},Length Units,{unit},Coordinate Space,Global",
        "",
        f"{labels.format('Type')},{types}",
        f"{labels.format('Name')},{names}",
        f"{labels.format('ID')}," + ",".join(['"A1B2"'] * len(described)),
        f",,{kinds}",
        f"Frame,Time (Seconds),{axes}",
    ]
    return "\n".join([*top, *(f"{n},{n / RATE_HZ:.6f},{row}" for n, row in enumerate(rows)), ""])


def vicon_text(markers, bodies=None):
    """A section of devices comes first. Rows stop at their last value."""
    text = ["Devices", "1000", ",,Plate - CoP,,", "Frame,Sub Frame,X,Y,Z", ",,mm,mm,mm", "1,0,1,2,3", "1,1,1,2,3", ""]
    for title, things, axes, units in (
        ("Objects", bodies, "RX,RY,RZ,TX,TY,TZ", "rad,rad,rad,mm,mm,mm"),
        ("Trajectories", markers, "X,Y,Z", "mm,mm,mm"),
    ):
        if things:
            paths = [np.c_[0 * path, 1000 * path] if title == "Objects" else 1000 * path for path in things.values()]
            text += [title, str(RATE_HZ), ",," + "".join(name + "," * paths[0].shape[1] for name in things)]
            text += ["Frame,Sub Frame" + f",{axes}" * len(things), "," + f",{units}" * len(things)]
            text += [f"{n},0,{row}".rstrip(",") for n, row in enumerate(lines(np.hstack(paths), ",", 3), start=1)]
            text += [""]
    return "\n".join(text)


def motive_body_text(path, version="1.23"):
    """It ends in a column that is blank in the last row of the header, and full below."""
    text = motive_text({}, {"m1": path}, labels=",{}" if version == "1.23" else ",").split("\n")
    if version == "1.23":
        return "\n".join([*text[:2], *(line.rsplit(",", 3)[0] for line in text[2:])])
    more = ["Rigid Body Marker", "m1_1", "A1", "Marker Quality", ""]
    return "\n".join([*text[:2], *(f"{line},{(more or ['0.99']).pop(0)}" for line in text[2:-1])])


def tracker_text(things, clock=("Frame,Sub Frame", ","), label_row=1, unit="mm", axes="X,Y,Z"):
    """Vicon Tracker 4: channel, component and unit. Each thing has a speed and a rotation before its position."""
    scale, framed = {"mm": 1000, "cm": 100, "m": 1}[unit], "," in clock[0]
    leads = ["," * framed, "," * framed, clock[1]]
    leads[label_row] = clock[0]
    top = [
        "".join(f",{name} speed,{name} turn,,,{name},," for name in things),
        f",,X,Y,Z,{axes}" * len(things),
        f",{unit}/s,deg,deg,deg,{unit},{unit},{unit}" * len(things),
    ]
    rows = lines(np.hstack([np.c_[path[:, :1], 9 * path, scale * path] for path in things.values()]), ",", 6, "NaN")
    stamps = (f"{n + 7001},0" if framed else f"{70 + n / RATE_HZ:.6f}" for n in range(len(rows)))
    return "\n".join([*map(str.__add__, leads, top), *map(",".join, zip(stamps, rows, strict=True)), ""])


def old_qualisys_text(things, header=True):
    """6D, as of 2010: one body's columns are named for all, and an empty cell follows each body."""
    top = qualisys_text(things, bodies=True, header=False, clock=False).split("\n")[:8]
    names = " X\t Y\t Z\t Yaw\t Pitch\t Roll\t Residual" + "".join(f"\t Rot[{n}]" for n in range(9))
    blocks = (lines(np.c_[np.nan_to_num(1000 * path), np.ones((len(path), 13))], "\t", 3) for path in things.values())
    return "\n".join([*top, *[names] * header, *("\t\t".join(row) + "\t" for row in zip(*blocks, strict=True)), ""])


def qualisys_text(things, bodies=False, header=True, clock=True):
    """What is hidden is at zero. A name that is a number is left out."""
    paths = [np.c_[1000 * path, np.full((len(path), 13 * bodies), 0.5)] for path in things.values()]
    rows = lines(np.nan_to_num(np.hstack(paths)), "\t", 3)
    rest = ["Y", "Z", "Roll", "Pitch", "Yaw", "Residual", *(f"Rot[{n}]" for n in range(9))]
    things = [name if isinstance(name, str) else "" for name in things]
    names = [[f"{name} X", *rest] if bodies else [f"{name} {axis}" for axis in "XYZ"] for name in things]
    top = [
        f"NO_OF_FRAMES\t{len(rows)}",
        f"NO_OF_{'BODIES' if bodies else 'MARKERS'}\t{len(things)}",
        f"FREQUENCY\t{RATE_HZ}",
        "ANALOG_FREQUENCY\t0",
        "TIME_STAMP\t2024-04-15, 10:39:38.777\t406646.66137317",
        f"DATA_INCLUDED\t{'6D' if bodies else '3D'}",
        "EVENT\tServe\t3\t0.02000",
        "\t".join(["BODY_NAMES" if bodies else "MARKER_NAMES", *things]),
        *([] if bodies else ["\t".join(["TRAJECTORY_TYPES", *["Measured"] * len(things)])]),
        *(["Frame\tTime\t" * clock + "".join(f"{name}\t" for each in names for name in each)] * header),
    ]
    return "\n".join([*top, *(f"{n + 1}\t{n / RATE_HZ:.5f}\t" * clock + row for n, row in enumerate(rows)), ""])


def stamped(path):
    """Yield the stamp, the time of arrival, both in ns, and the position, for each row that shows the ball."""
    for row, position in enumerate(path.tolist()):
        if position[0] == position[0]:
            stamp = UNIX_NS + row * 10**9 // RATE_HZ
            yield stamp, stamp + 1_000_000 * (1 + row % 7), position


def ros1_text(path, field="point", stamps=True):
    header = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
        [*(f"field.{field}.{axis}" for axis in "xyz"), *(f"field.pose.orientation.{axis}" for axis in "xyzw")]
    )
    rows = (
        f"{arrival if stamps else stamp},{n},{stamp * stamps},world,{x:.6f},{y:.6f},{z:.6f},0.0,0.0,0.0,1.0\n"
        for n, (stamp, arrival, (x, y, z)) in enumerate(stamped(path))
    )
    return header + "\n" + "".join(rows)


def ros2_text(path, frames="world", rest=""):
    return "".join(
        f"{stamp // 10**9},{stamp % 10**9},{frames},{x:.6f},{y:.6f},{z:.6f}{rest}\n"
        for stamp, _, (x, y, z) in stamped(path)
    )


def write_bag(folder, storage, topics):
    """Write {(topic, type): path} as "bag" (ROS 1), "db3" or "mcap", with a topic of text beside them."""
    from rosbags import rosbag1, rosbag2, typesys

    ros1 = storage == "bag"
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_HUMBLE)
    store.register(typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    encode, target = store.serialize_ros1 if ros1 else store.serialize_cdr, folder / ("take.bag" if ros1 else "take")
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(target) if ros1 else rosbag2.Writer(target, version=9, storage_plugin=plugin) as bag:
        notes = bag.add_connection("/notes", "std_msgs/msg/String", typestore=store)
        bag.write(notes, UNIX_NS, encode(store.types[notes.msgtype]("start"), notes.msgtype))
        for (topic, kind), path in topics.items():
            name = f"{'tf2' if kind == 'TFMessage' else 'geometry'}_msgs/msg/{kind}"
            connection = bag.add_connection(topic, name, typestore=store)
            for stamp, arrival, position in stamped(path):
                message = ros_message(store.types, kind, stamp, position, ros1)
                bag.write(connection, stamp if kind == "Point" else arrival, encode(message, name))
    return target


def ros_message(types, kind, stamp, position, ros1):
    def make(name, *fields):
        return types[f"geometry_msgs/msg/{name}"](*fields)

    time = types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header = types["std_msgs/msg/Header"](*[0] * ros1, time, "world")
    if kind in ("Point", "PointStamped"):
        return make(kind, *position) if kind == "Point" else make(kind, header, make("Point", *position))
    level = make("Quaternion", 0.0, 0.0, 0.0, 1.0)
    if kind == "PoseStamped":
        return make(kind, header, make("Pose", make("Point", *position), level))
    transform = make("TransformStamped", header, "orb", make("Transform", make("Vector3", *position), level))
    return transform if kind == "TransformStamped" else types["tf2_msgs/msg/TFMessage"]([transform])


def launch_text(throws):
    rows = (f"serve {n}," + ",".join(map(repr, states[0].tolist())) + "\n" for n, states in enumerate(throws))
    return "name,x,y,z,vx,vy,vz,wx,wy,wz\n" + "".join(rows)


def match_text(throws):
    """Each throw is a person's shot, followed by its bounce and the same shot by the robot."""
    rows = ["player_id,rally_id,type,timestamp,ball_pos,ball_vel_out,ball_spin_out"]
    for n, states in enumerate(throws):
        for event, (kind, side) in enumerate((("shot_p2", 1), ("bounce_p1", 1), ("shot_p1", -1))):
            vectors = (f"[{side * y: .8f} {-side * x: .8f} {z: .8f}]" for x, y, z in states[0].reshape(3, 3).tolist())
            rows.append(f"Player {n % 2},/game_0/rally_{n}/event{event},{kind},{n + event / 4}," + ",".join(vectors))
    return "\n".join([*rows, ""])


def text_writer(name, text_of):
    def write(folder, throws):
        (folder / name).write_text(text_of(throws))
        return folder / name

    return write


def bag_writer(storage):
    return lambda folder, throws: write_bag(folder, storage, {("/ball", "PointStamped"): session(throws)})


LAUNCH_WRITERS = {
    "launch_table": text_writer("launches.csv", launch_text),
    "match_events": text_writer("matches.csv", match_text),
}
TEXT_WRITERS = {
    "motive": text_writer("take.csv", lambda throws: motive_text({"Unlabeled 1": session(throws)})),
    "vicon": text_writer("take.csv", lambda throws: vicon_text({"lab:m1": session(throws)})),
    "qualisys": text_writer("take.tsv", lambda throws: qualisys_text({"M1": session(throws)})),
    "motive_body": text_writer("take.csv", lambda throws: motive_body_text(session(throws))),
    "tracker": text_writer("take.csv", lambda throws: tracker_text({"m1": session(throws)}, ("Time", "s"))),
    "qualisys_old": text_writer(
        "take.tsv", lambda throws: old_qualisys_text({"a": 0 * session(throws), "b": session(throws)})
    ),
    "ros1_csv": text_writer("take.csv", lambda throws: ros1_text(session(throws))),
    "ros2_csv": text_writer("take.csv", lambda throws: ros2_text(session(throws))),
}
BAG_WRITERS = {f"ros_{storage}": bag_writer(storage) for storage in ("bag", "db3", "mcap")}
