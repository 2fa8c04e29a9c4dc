"""ROS 1 bags, and ROS 2 bags in SQLite or MCAP, through the package `rosbags`.

Each topic with a position, and each frame of a transform topic, becomes a candidate for the ball.
"""

import operator
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.guide import NoRecording

SUFFIXES = {b"#ROSBAG V2.0": ".bag", b"\x89MCAP0\r\n": ".mcap", b"SQLite format 3\0": ".db3"}
# Where a message may keep a position, in order of preference. "" is the message itself.
PLACES = ("point", "pose.position", "pose.pose.position", "transform.translation", "position", "vector", "")
# Messages that end with a position and this many more numbers. Cutting those out is ten times faster than decoding.
_TAILS = {f"geometry_msgs/msg/{kind}Stamped": n for kind, n in (("Point", 0), ("Pose", 4), ("Transform", 4))}
_CUT = np.dtype([("seconds", "<u4"), ("nanoseconds", "<u4"), ("position", "<f8", 3)])


class BagReader:
    def recognises(self, path: Path, head: bytes) -> bool:
        suffix = _suffix(head)
        return path.name.endswith((".db3.zstd", ".mcap.zstd")) or (
            suffix is not None and (suffix != ".db3" or path.suffix == suffix)  # other programs use SQLite too
        )

    def read(self, path: Path) -> Iterator[Track]:
        if path.suffix == ".zstd":
            raise mtt.DataError(f"{path} is a compressed bag. Unpack it with `zstd -d --rm`.")
        with path.open("rb") as file:
            suffix = _suffix(file.read(32))
        if path.suffix != suffix:
            raise mtt.DataError(f"{path} is a ROS bag. Rename it to end in {suffix}.")
        try:
            from rosbags.highlevel import AnyReader
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise mtt.DataError(
                f"{path} is a ROS bag, which needs the package rosbags. In mtt's folder, run: pip install '.[ros]'"
            ) from None
        try:
            # Bags of ROS 2 Humble and older hold no definitions of their messages.
            usual = get_typestore(Stores.LATEST) if suffix == ".db3" else None
            with AnyReader([path], default_typestore=usual) as bag:
                found = dict(_topics(bag, path))
                others = sorted({f"{each.topic} ({each.msgtype})" for each in bag.connections})
        except mtt.DataError:
            raise
        except Exception as error:  # the package lets its parsers' and decompressors' own errors through
            raise mtt.DataError(
                f"{path} cannot be read as a ROS bag: {str(error)[:200] or type(error).__name__}. If its recording "
                "was cut short, repair it with `rosbag reindex` or `mcap recover`."
            ) from None
        seen = {name: rows[~np.isnan(rows[:, 2:]).any(axis=1)] for name, rows in found.items()}
        if not any(map(len, seen.values())):
            raise NoRecording(
                f"{path} has no message with a position. Its topics are: {', '.join(others)[:400] or 'none'}. "
                "Record the ball as a PointStamped, a PoseStamped or a transform."
            )
        for name, rows in seen.items():
            if len(rows):
                # A message's own stamp is when the ball was seen, but a publisher may leave it at zero.
                times = rows[:, 1] if rows[:, 1].all() and np.ptp(rows[:, 1]) > 0 else rows[:, 0]
                yield Track("", times, rows[:, 2:], time_unit_s=1e-9, group=name, candidate=True)


def _suffix(head: bytes) -> str | None:
    return next((suffix for magic, suffix in SUFFIXES.items() if head.startswith(magic)), None)


def _topics(bag: Any, path: Path) -> Iterator[tuple[str, Floats]]:
    """Yield names and (N, 5) rows: when the message arrived and its own stamp or 0, ns, and the position."""
    topics = defaultdict(list)
    for connection in bag.connections:
        if _place(bag.typestore.fielddefs, connection.msgtype) is not None:
            topics[connection.topic, connection.msgtype].append(connection)
    limits.check(len(topics), limits.CANDIDATES, "topics", path)
    limits.check(sum(each.msgcount for group in topics.values() for each in group), limits.SAMPLES, "samples", path)
    for (topic, kind), connections in sorted(topics.items()):
        if kind in _TAILS and (rows := _cut(bag, connections, _TAILS[kind])) is not None:
            yield topic, rows
        else:
            yield from _decoded(bag, connections, topic, kind, path)


def _place(definitions: dict[str, Any], kind: str) -> str | None:
    """Return where a type of message keeps a position; "transforms" for a list of them; None if it has none."""
    if kind.endswith(("/TFMessage", "/tfMessage")):
        return "transforms"
    for place in PLACES:
        inner: Any = kind
        for name in filter(None, place.split(".")):
            field = dict(definitions[inner][1]).get(name) if inner in definitions else None
            inner = field[1] if field and isinstance(field[1], str) else None
        if inner in definitions and {"x", "y", "z"} <= dict(definitions[inner][1]).keys():
            return place
    return None


def _cut(bag: Any, connections: list[Any], after: int) -> Floats | None:
    """In both of ROS's encodings the stamp is in bytes 4 to 12. Return None if decoding a message disagrees."""
    arrivals, cut, start, end = array("d"), bytearray(), -24 - 8 * after, -8 * after or None
    shortest, longest = b"", b""
    for _, arrival, raw in bag.messages(connections):
        arrivals.append(arrival)
        cut += raw[4:12]
        cut += raw[start:end]
        if len(raw) > len(longest):
            longest = bytes(raw)
        if not shortest or len(raw) < len(shortest):
            shortest = bytes(raw)
    kind = connections[0].msgtype
    for raw in filter(None, (shortest, longest)):
        point = operator.attrgetter(_place(bag.typestore.fielddefs, kind) or "")(bag.deserialize(raw, kind))
        if np.array([point.x, point.y, point.z], dtype="<f8").tobytes() != raw[start:end]:
            return None
    rows = np.frombuffer(cut, _CUT)
    return np.c_[arrivals, rows["seconds"] * 1e9 + rows["nanoseconds"], rows["position"]]


def _decoded(bag: Any, connections: list[Any], topic: str, kind: str, path: Path) -> Iterator[tuple[str, Floats]]:
    place, count = _place(bag.typestore.fielddefs, kind), 0
    rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
    listed = place == "transforms"
    point_of = operator.attrgetter("transform.translation" if listed else place) if place else lambda item: item
    for _, arrival, raw in bag.messages(connections):
        message = bag.deserialize(raw, kind)
        for item in message.transforms if listed else (message,):
            point, header = point_of(item), getattr(item, "header", None)
            stamp = header.stamp.sec * 1e9 + header.stamp.nanosec if hasattr(header, "stamp") and header else 0.0
            rows[f"{topic}/{item.child_frame_id}" if listed else topic].extend(
                (arrival, stamp, point.x, point.y, point.z)
            )
            count += 1
        limits.check(count, limits.SAMPLES, "samples", path)
        limits.check(len(rows), limits.CANDIDATES, "frames of transforms", path)
    for name, values in rows.items():
        yield name, np.array(values).reshape(-1, 5)
