"""ROS 1 bags, and ROS 2 bags in SQLite or MCAP, through the package `rosbags`.

Each topic with a position, and each thing in a topic's lists, becomes a candidate for the ball.
"""

import functools
import operator
import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Track
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.following import follow
from mtt_plugins.recordings.formats.guide import NoRecording
from mtt_plugins.recordings.formats.ros_messages import (
    MOST_POINTS,
    Definitions,
    Finder,
    TooManyPoints,
    finder,
    place_in,
)

SUFFIXES = {b"#ROSBAG V2.0": ".bag", b"\x89MCAP0\r\n": ".mcap", b"SQLite format 3\0": ".db3"}
FEWEST_SAMPLES = 5  # of a point without a name; one that is seen less often is a reflection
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
            from rosbags import rosbag1, rosbag2
        except ImportError:
            raise mtt.DataError(
                f"{path} is a ROS bag, which needs the package rosbags. In mtt's folder, run: pip install '.[ros]'"
            ) from None
        unread: dict[str, object] = {}
        try:
            # Not through `AnyReader`, which refuses a whole bag for one definition that it cannot parse.
            with rosbag1.Reader(path) if suffix == ".bag" else rosbag2.Reader(path) as bag:
                found = _positions(bag, path, unread)
                topics = sorted({f"{each.topic} ({unread.get(each.topic, each.msgtype)})" for each in bag.connections})
        except mtt.DataError:
            raise
        except Exception as error:  # the package lets its parsers' and decompressors' own errors through
            raise mtt.DataError(
                f"{path} cannot be read as a ROS bag: {str(error)[:200] or type(error).__name__}. If its recording "
                "was cut short, repair it with `rosbag reindex` or `mcap recover`."
            ) from None
        if not found:
            damaged = any(isinstance(fault, _Undecodable) for fault in unread.values())
            raise (mtt.DataError if damaged else NoRecording)(
                f"{path} has no message with a position. Its topics are: {', '.join(topics)[:1000] or 'none'}. "
                "Record the ball as a PointStamped, a PoseStamped or a transform."
            )
        passed_over = ", ".join(f"{topic} ({fault})" for topic, fault in unread.items())
        notes = (f"topics passed over: {passed_over[:400]}",) if unread else ()
        for name, rows in found.items():
            yield Track("", _times(rows), rows[:, 2:5], time_unit_s=1e-9, group=name, notes=notes, candidate=True)


class _Undecodable(Exception):
    """A topic's messages do not fit its definition."""


@dataclass(frozen=True)
class _Topic:
    """Its rows are (N, 5): when the message arrived and its own stamp or 0, ns, and the position."""

    name: str
    kind: str
    bag: Any
    connections: list[Any]
    definitions: Definitions
    decode: Callable[[bytes, str], Any]

    def cut(self) -> Floats | None:
        """In both of ROS's encodings the stamp is in bytes 4 to 12. Return None if decoding a message disagrees."""
        after = _TAILS[self.kind]
        arrivals, cut, start, end = array("d"), bytearray(), -24 - 8 * after, -8 * after or None
        shortest, longest = b"", b""
        for _, arrival, raw in self.bag.messages(self.connections):
            arrivals.append(arrival)
            cut += raw[4:12]
            cut += raw[start:end]
            if len(raw) > len(longest):
                longest = bytes(raw)
            if not shortest or len(raw) < len(shortest):
                shortest = bytes(raw)
        point_of = operator.attrgetter(place_in(self.definitions, self.kind) or "")
        for raw in filter(None, (shortest, longest)):
            try:
                point = point_of(self.decode(raw, self.kind))
            except Exception:
                return None
            if np.array([point.x, point.y, point.z], dtype="<f8").tobytes() != raw[start:end]:
                return None
        rows = np.frombuffer(cut, _CUT)
        return np.c_[arrivals, rows["seconds"] * 1e9 + rows["nanoseconds"], rows["position"]]

    def decoded(self, find: Finder, path: Path) -> dict[str | None, Floats]:
        """Return the rows of each name in the messages, with the message's number as a sixth column."""
        rows: dict[str | None, array[float]] = defaultdict(lambda: array("d"))
        count = 0
        for number, (_, arrival, raw) in enumerate(self.bag.messages(self.connections)):
            try:
                seen = list(find(self.decode(raw, self.kind)))
            except TooManyPoints:
                raise
            except Exception as error:
                raise _Undecodable(f"its messages cannot be decoded as {self.kind}") from error
            for name, *values in seen:
                rows[name].extend((arrival, *values, number))
            count += len(seen)
            limits.check(count, limits.SAMPLES, "samples", path)
            limits.check(len(rows), limits.CANDIDATES, "markers", path)
        return {name: np.array(values).reshape(-1, 6) for name, values in rows.items()}

    def things(self, find: Finder, path: Path) -> Iterator[tuple[str, Floats]]:
        """Yield the name and the rows of each thing that the topic shows."""
        cut = self.cut() if self.kind in _TAILS else None
        for name, rows in (self.decoded(find, path) if cut is None else {None: cut}).items():
            rows = rows[~np.isnan(rows[:, 2:5]).any(axis=1)]
            if name is None:
                yield self.name, rows
                continue
            rows = rows[rows[:, 2:5].any(axis=1) & np.isfinite(rows).all(axis=1)]  # a hidden marker may be at zero
            if name and np.diff(rows[:, 5]).all():
                yield f"{self.name}/{name}", rows
            elif len(rows):  # with no name, or one that several share
                for number, part in enumerate(_followed(rows), start=1):
                    yield f"{self.name}/{name or 'point'} {number}", part


def _suffix(head: bytes) -> str | None:
    return next((suffix for magic, suffix in SUFFIXES.items() if head.startswith(magic)), None)


def _times(rows: Floats) -> Floats:
    """A message's own stamp is when the ball was seen, but a publisher may leave it at zero."""
    return rows[:, 1] if rows[:, 1].all() and np.ptp(rows[:, 1]) > 0 else rows[:, 0]


def _followed(rows: Floats) -> list[Floats]:
    frames, times = rows[:, 5].astype(np.int64), _times(rows)
    if np.bincount(frames).max() > MOST_POINTS:
        raise TooManyPoints
    owners = follow(frames, (times - times[0]) * 1e-9, rows[:, 2:5])
    parts = np.split(rows[np.argsort(owners, kind="stable")], np.cumsum(np.bincount(owners))[:-1])
    return [part for part in parts if len(part) >= FEWEST_SAMPLES]


def _positions(bag: Any, path: Path, unread: dict[str, object]) -> dict[str, Floats]:
    """Return the rows of each thing in a bag. `unread` receives the topics that were passed over, and why."""
    from rosbags.typesys import TypesysError

    topics = defaultdict(list)
    for connection in bag.connections:
        topics[connection.topic, connection.msgtype].append(connection)
    limits.check(len(topics), limits.CANDIDATES, "topics", path)
    ros1, count = path.suffix == ".bag", 0
    found: dict[str, Floats] = {}
    for (name, kind), connections in sorted(topics.items()):
        definitions = _definitions(connections[0].msgdef, kind, ros1)
        if kind not in definitions and "/msg/" in kind:  # not a service or an action
            unread[name] = f"the bag holds no usable definition of {kind}"
        if (find := finder(definitions, kind)) is None:
            continue
        limits.check(count + sum(each.msgcount for each in connections), limits.SAMPLES, "samples", path)
        try:
            decode = _decoder(connections[0].msgdef, kind, ros1)
            things = dict(_Topic(name, kind, bag, connections, definitions, decode).things(find, path))
        except (_Undecodable, TooManyPoints, TypesysError) as fault:
            unread[name] = fault
            continue
        found |= {thing: rows for thing, rows in things.items() if len(rows)}
        count += sum(map(len, things.values()))
        limits.check(len(found), limits.CANDIDATES, "markers", path)
    return found


@functools.lru_cache(maxsize=256)  # a folder's bags, and a bag's topics, share their types
def _definitions(stated: Any, kind: str, ros1: bool) -> Definitions:
    """Parse a topic's own definitions. If they are faulty, or missing as up to ROS 2 Humble, give the standard ones."""
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    parsed: Definitions = {}
    with suppress(Exception):
        if stated.format.name == "MSG":
            parsed = get_types_from_msg(stated.data, kind)
        elif stated.format.name == "IDL":
            parts = filter(str.strip, re.split(r"^={80}\nIDL: .*\n", stated.data, flags=re.MULTILINE))
            parsed = {name: fields for part in parts for name, fields in get_types_from_idl(part).items()}
    return parsed if kind in parsed else _standard_definitions(ros1)


@functools.cache
def _standard_definitions(ros1: bool) -> Definitions:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST).fielddefs


@functools.lru_cache(maxsize=256)
def _decoder(stated: Any, kind: str, ros1: bool) -> Callable[[bytes, str], Any]:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.EMPTY)  # of its own, since a bag's definitions may disagree with each other
    store.register(_definitions(stated, kind, ros1))
    return store.deserialize_ros1 if ros1 else store.deserialize_cdr
