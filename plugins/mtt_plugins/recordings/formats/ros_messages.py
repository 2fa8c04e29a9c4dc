"""Where ROS messages keep positions: in the message itself, in a list of things, or in a point cloud."""

import operator
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

# Where a message may keep a position, in order of preference. "" is the message itself.
PLACES = (
    "point",
    "pose.position",
    "pose.pose.position",
    "transform.translation",
    "position",
    "vector",
    "translation",
    "bbox.center.position",
    "",
)
MOST_POINTS = 500  # in one message. More are a camera's or a scanner's picture, and no markers
_NAME_FIELDS = ("child_frame_id", "subject_name", "rigid_body_name", "marker_name", "name", "label", "ns")
_NO_NAME = re.compile(r"unlabell?ed.*", re.IGNORECASE)  # its number is only a place in the list
_DRAWN = "visualization_msgs/msg/Marker"
_DRAWN_LINES, _DRAWN_LISTS = (4, 5, 11), (6, 7, 8)  # its types: lines and triangles; cubes, spheres and points
_CLOUD = "sensor_msgs/msg/PointCloud2"
_CLOUD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=1))

Definitions = dict[str, Any]  # as `rosbags` parses them: each type's constants and fields
Seen = tuple[str | None, float, float, float, float]  # a name, a stamp in ns or 0, and x, y, z
Finder = Callable[[Any], Iterable[Seen]]


class TooManyPoints(Exception):
    def __str__(self) -> str:
        return f"over {MOST_POINTS} points in a message"


def finder(definitions: Definitions, kind: str) -> Finder | None:
    """Return what finds the positions in a message, or None if its type has none.

    The message's own position has the name None, and a thing in a list that has no name has "".
    """
    if kind == _CLOUD:
        return _in_cloud
    if (own := _point_finder(definitions, kind)) is not None:
        return lambda message: own(message, None, 0.0)
    if kind not in definitions or kind == "nav_msgs/msg/Path":  # a path lists one thing's past or future
        return None
    lists = []
    for name, (_, detail) in definitions[kind][1]:
        listed = detail[0][1] if isinstance(detail, tuple) and isinstance(detail[0], tuple) else None
        if isinstance(listed, str) and (find := _point_finder(definitions, listed)) is not None:
            texts = {field for field, (_, inner) in definitions[listed][1] if inner[0] == "string"}
            lists.append((name, find, [field for field in _NAME_FIELDS if field in texts]))

    def in_lists(message: Any) -> Iterator[Seen]:
        stamp = _stamp(message)
        for name, find, name_fields in lists:
            for item in getattr(message, name):
                label = ":".join(filter(None, (getattr(item, field) for field in name_fields)))[:100]
                yield from find(item, "" if _NO_NAME.fullmatch(label) else label, stamp)

    return in_lists if lists else None


def place_in(definitions: Definitions, kind: str) -> str | None:
    """Return which of `PLACES` a type has."""
    for place in PLACES:
        inner: Any = kind
        for name in filter(None, place.split(".")):
            field = dict(definitions[inner][1]).get(name) if inner in definitions else None
            inner = field[1] if field and isinstance(field[1], str) else None
        if inner in definitions and {"x", "y", "z"} <= dict(definitions[inner][1]).keys():
            return place
    return None


def _point_finder(definitions: Definitions, kind: str) -> Callable[[Any, str | None, float], Iterable[Seen]] | None:
    if (place := place_in(definitions, kind)) is None:
        return None
    point_of = operator.attrgetter(place) if place else lambda item: item

    def find(item: Any, name: str | None, stamp: float) -> Iterable[Seen]:
        point = point_of(item)
        return () if getattr(item, "occluded", False) else [(name, _stamp(item) or stamp, point.x, point.y, point.z)]

    return _in_drawing if kind == _DRAWN else find


def _in_drawing(marker: Any, name: str | None, stamp: float) -> Iterable[Seen]:
    """A marker for RViz is one shape at its pose, or a list of shapes about that."""
    if marker.action != 0 or marker.type in _DRAWN_LINES:  # the other actions delete
        return ()
    origin, turn, stamp = marker.pose.position, marker.pose.orientation, _stamp(marker) or stamp
    if marker.type not in _DRAWN_LISTS:
        return [(name, stamp, origin.x, origin.y, origin.z)]
    points = np.array([(point.x, point.y, point.z) for point in marker.points]).reshape(-1, 3)
    axis = np.array([turn.x, turn.y, turn.z])
    points += 2 * np.cross(axis, np.cross(axis, points) + turn.w * points) + (origin.x, origin.y, origin.z)
    return [(name or "", stamp, x, y, z) for x, y, z in points.tolist()]


def _in_cloud(cloud: Any) -> Iterable[Seen]:
    fields, shape = {field.name.lower(): field for field in cloud.fields}, (cloud.height, cloud.width)
    if cloud.height * cloud.width > MOST_POINTS:
        raise TooManyPoints
    if 0 in shape or not fields.keys() >= set("xyz"):
        return ()
    order, steps = ">" if cloud.is_bigendian else "<", (cloud.row_step, cloud.point_step)
    x, y, z = (
        np.ndarray(shape, order + _CLOUD_TYPES[field.datatype], cloud.data.tobytes(), field.offset, steps).ravel()
        for field in map(fields.__getitem__, "xyz")
    )
    stamp = _stamp(cloud)
    return [("", stamp, *point) for point in zip(x.tolist(), y.tolist(), z.tolist(), strict=True)]


def _stamp(message: Any) -> float:
    stamp = getattr(getattr(message, "header", None), "stamp", None)
    return 0.0 if stamp is None else stamp.sec * 1e9 + stamp.nanosec
