"""Which of a table's columns hold the clock, the ball and the throw's name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import mtt
from mtt_plugins.recordings.formats.guide import Guide, NoRecording, Role
from mtt_plugins.recordings.formats.samples import STATED_LENGTH_UNITS, STATED_TIME_UNITS
from mtt_plugins.recordings.formats.text import Table, name_and_unit, number_in

THROW_NAMES = ("throw", "throw_id", "trajectory", "trajectory_id", "traj", "traj_id", "trial", "episode", "shot")
LOOSE_THROW_NAMES = ("name", "id", "ball", "ball_id", "track", "track_id")  # these may also just count the rows
TIME_NAMES = ("t", "time", "timestamp", "time_stamp", "time_stamps", "timestamps", "stamp", "seconds")
FRAME_NAMES = ("frame", "frame_number", "frame_no", "frame_index", "frame_idx")
AXIS_NAMES = ("{}", "ball_{}", "pos_{}", "position_{}", "ball_pos_{}", "ball_position_{}", "p{}", "{}_pos", "pos{}")
VELOCITY_NAMES = ("v{}", "v_{}", "vel_{}", "velocity_{}", "ball_v{}", "ball_vel_{}")
SPIN_NAMES = ("w{}", "w_{}", "w_vel_{}", "spin_{}", "omega_{}", "ball_spin_{}", "{}_spin")
SPEED_UNITS = {f"{name}/s": size for name, size in STATED_LENGTH_UNITS.items()} | {"mps": 1.0, "km/h": 1 / 3.6}
SPIN_UNITS = {"rad/s": 1.0, "1/s": 1.0, "rpm": 0.10471975511966, "deg/s": 0.017453292519943, "°/s": 0.017453292519943}
SPIN_UNITS |= dict.fromkeys(("rps", "rev/s", "hz", "r/s"), 6.283185307179586)
SPIN_UNITS |= dict.fromkeys(("rev/min", "r/min", "1/min"), SPIN_UNITS["rpm"])
_AXIS_OF_THING = re.compile(rf"(.+)_([xyz])(?:_({'|'.join(STATED_LENGTH_UNITS)}))?")
_NO_PLACE = re.compile(r"(^|_)(orient|rot|quat|angular|linear|twist|vel|acc|spin|omega|gyro|force|scale|[avwq]$)")
_ROS_STAMP = re.compile(r"(^|_)header_stamp$")
_ROS_SECONDS = re.compile(r"(^|.*stamp_)secs?$")
_ROS2_NAMES = ("sec", "nanosec", "frame_id", "child_frame_id")
_INDEX_FILE = re.compile(r"index|meta(data)?|manifest|labels?|summary", re.IGNORECASE)

Found = tuple[int, float | None]  # a column, and the size of its unit in SI units if that is stated


@dataclass(frozen=True)
class Vector:
    columns: tuple[int, ...]  # of x, y and z
    unit: float | None


@dataclass(frozen=True)
class Columns:
    """With no clock and no rate, the rows are launch states."""

    places: dict[str, Vector]  # of the ball under "", or else of each thing that may be the ball, by name
    clocks: list[list[Found]]  # best first; one that has several columns is their sum
    velocity: Vector | None = None
    spin: Vector | None = None
    throw: int | None = None
    throw_is_loose: bool = False
    child: int | None = None  # of a ROS transform: the name of the thing that each row is about


def find_columns(table: Table, guide: Guide) -> Columns:
    """Raise `NoRecording` for a table of something else, and `DataError` for one that only lacks a column."""
    if not table.names and not guide.columns:
        table = replace(table, names=(names := _usual_names(table, guide)), units=("",) * len(names))
    key = table.names, table.units, table.width, guide.rate_hz, tuple(guide.columns.items())
    if key not in _known:  # a folder may hold thousands of files with one header
        if len(_known) > 100:
            _known.clear()
        _known[key] = _Search(table, guide).columns()
    return _known[key]


_known: dict[object, Columns] = {}


def _usual_names(table: Table, guide: Guide) -> tuple[str, ...]:
    """Name the columns of a table without a header, if its shape is a known one."""
    shapes = ["".join("t" if number_in(cell) is None else "n" for cell in row) for row in table.first_rows(5)]
    shape = min(shapes, key=lambda shape: shape.count("t") - len(shape))  # that of a row with nothing missing
    if stamped := re.match(r"nn(t{1,2})nnn", shape):  # as `ros2 topic echo --csv` prints a stamped message
        return (*_ROS2_NAMES[: 2 + len(stamped[1])], *"xyz")
    if table.width in (4, 7) and "t" not in shape[:4] and not _INDEX_FILE.fullmatch(table.path.stem):
        return ("time", *"xyz", "vx", "vy", "vz")[: table.width]
    if table.width == 3 and guide.rate_hz:
        return tuple("xyz")
    raise _missing(table, ["time", *"xyz"])


def _missing(table: Table, roles: Sequence[str], lacks_one: bool = False) -> mtt.DataError:
    words = ", ".join(roles)
    example = ",".join(f"{role}:COLUMN" for role in roles)
    rate = " For evenly spaced rows, set ball_source.rate_hz instead of a time." if "time" in roles else ""
    return (mtt.DataError if lacks_one else NoRecording)(
        f"{table.path} has no column for {words}: {table.describe_header()}. Say which to use, by name or by number "
        f"from 1, with 'ball_source.columns={{{example}}}'.{rate}"
    )


class _Search:
    def __init__(self, table: Table, guide: Guide) -> None:
        self._table, self._guide = table, guide

    def columns(self) -> Columns:
        table, guide = self._table, self._guide
        axes = self._axes("", AXIS_NAMES, STATED_LENGTH_UNITS)
        ball = self._vector(axes)
        places = {"": ball} if ball else {} if guide.columns.keys() & set("xyz") else self._other_places()
        clocks, velocity = self._clocks(), self._vector(self._axes("v", VELOCITY_NAMES, SPEED_UNITS))
        timed = bool(clocks or guide.rate_hz)
        if not places or not (timed or (ball and velocity)):
            roles = [] if timed or velocity else ["time"]
            roles += [] if places else [axis for axis, found in zip("xyz", axes, strict=True) if found is None]
            listing = not timed and not velocity and any(number_in(cell) is None for cell in table.first_rows(1)[0])
            raise _missing(table, roles or ["time"], len(roles) == 1 and not listing and any(axes))
        spins = self._axes("w", SPIN_NAMES, SPIN_UNITS)
        if not timed and any(spins) and not all(spins):
            raise _missing(table, [f"w{axis}" for axis, found in zip("xyz", spins, strict=True) if not found], True)
        throw = self._find("throw", (*THROW_NAMES, *LOOSE_THROW_NAMES), {})
        loose = throw is not None and "throw" not in guide.columns and table.names[throw[0]] in LOOSE_THROW_NAMES
        children = [column for column, name in enumerate(table.names) if name.endswith("child_frame_id")]
        child = children[0] if len(children) == len(places) == 1 else None
        spin = None if timed else self._vector(spins)
        return Columns(places, clocks, velocity, spin, None if throw is None else throw[0], loose, child)

    def _clocks(self) -> list[list[Found]]:
        table, rate, named = self._table, self._guide.rate_hz, self._guide.columns
        time, frame = self._find("time", TIME_NAMES, STATED_TIME_UNITS), self._find("frame", FRAME_NAMES, {})
        if time and "time" in named:
            return [[(time[0], 1 / rate if rate and time == frame else time[1])]]
        # A ROS message's own stamp is when the ball was seen; the recorder's is when the message arrived.
        stamps: list[list[Found]] = []
        for column, name in enumerate(table.names):
            if _ROS_STAMP.search(name):
                stamps.append([(column, None)])
            elif seconds := _ROS_SECONDS.match(name):
                rest = table.find(*(seconds[1] + ending for ending in ("nanosec", "nsec", "nsecs")))
                stamps += [] if rest is None else [[(column, 1.0), (rest, 1e-9)]]
        clocks = [*(stamps if len(stamps) == 1 else []), *([[time]] if time else [])]
        if frame and ("frame" in named or not clocks):
            if not rate and self._vector(self._axes("", AXIS_NAMES, STATED_LENGTH_UNITS)):
                raise mtt.DataError(
                    f"{table.path} counts frames, and has no column for time: {table.describe_header()}. "
                    "Set ball_source.rate_hz to the frames in a second."
                )
            return [[(frame[0], 1 / rate)]] if rate else []
        return clocks

    def _axes(self, letter: str, patterns: Sequence[str], units: dict[str, float]) -> list[Found | None]:
        return [self._find(letter + axis, [name.format(axis) for name in patterns], units) for axis in "xyz"]

    def _other_places(self) -> dict[str, Vector]:
        """Find each triple such as marker1_x, marker1_y, marker1_z, or ROS's field.pose.position.x and so on."""
        triples: dict[str, dict[str, Found]] = {}
        for column, name in enumerate(self._table.names):
            if (match := _AXIS_OF_THING.fullmatch(name)) and not _NO_PLACE.search(match[1]):
                unit = STATED_LENGTH_UNITS.get(match[3] or self._table.units[column])
                triples.setdefault(match[1], {}).setdefault(match[2], (column, unit))
        vectors = {name: self._vector([axes.get(axis) for axis in "xyz"]) for name, axes in triples.items()}
        return {name: vector for name, vector in vectors.items() if vector is not None}

    def _vector(self, axes: Sequence[Found | None]) -> Vector | None:
        found = [axis for axis in axes if axis is not None]
        if len(found) < 3:
            return None
        units = {unit for _, unit in found} - {None}
        if len(units) > 1:
            raise mtt.DataError(f"{self._table.path} gives x, y and z in different units. Save them in one unit.")
        return Vector(tuple(column for column, _ in found), next(iter(units), None))

    def _find(self, role: str, names: Sequence[str], units: dict[str, float]) -> Found | None:
        table = self._table
        suffixes = {f"_{unit.replace('/', '_')}": size for unit, size in units.items()}
        column = self._named(role)  # type: ignore[arg-type]
        if column is None:
            column = table.find(*names, *(name + suffix for suffix in suffixes for name in names))
        if column is None or column >= len(table.names):
            return None if column is None else (column, None)
        ending = max((suffix for suffix in suffixes if table.names[column].endswith(suffix)), key=len, default="")
        return column, units.get(table.units[column], suffixes.get(ending))

    def _named(self, role: Role) -> int | None:
        table, given = self._table, self._guide.columns.get(role)
        if given is None:
            return None
        column = given - 1 if isinstance(given, int) else table.find(name_and_unit(given)[0])
        if column is None or not 0 <= column < table.width:
            names = [name for name in self._guide.columns.values() if isinstance(name, str)]
            has_most = 2 * sum(name_and_unit(name)[0] in table.names for name in names) > len(names)
            raise (mtt.DataError if has_most else NoRecording)(
                f"ball_source.columns.{role} is {given!r}, but {table.path} has no such column: "
                f"{table.describe_header()}. Give one of its names, or a number from 1 to {table.width}."
            )
        return column
