"""From the user's paths to throws: find, read, place, clean, name, and account for all that is left out."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import PositiveFloat

import mtt
from mtt import Track
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.recordings.cleaning.frames import Frame
from mtt_plugins.recordings.cleaning.placing import Placer
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.files import Readers, find_files
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS, TIME_UNITS, in_order, validated
from mtt_plugins.recordings.simulated import Launcher, from_launch_state, generate
from mtt_plugins.recordings.throw import Throw

NAMES_SHOWN = 5


@dataclass(frozen=True)
class Reading:
    """The keys of `ball_source` that say which throws there are; see conf/throws/default.yaml."""

    path: list[mtt.UserPath] | mtt.UserPath | None
    group: list[str | int] | str | int | None
    frame: Frame | str | None
    length_unit: Literal["m", "cm", "mm"] | PositiveFloat | None
    time_unit: Literal["s", "ms", "us", "ns"] | PositiveFloat | None
    check: bool
    frames: dict[str, Frame]
    launcher: Launcher


@dataclass(frozen=True)
class Dropped:
    name: str
    reason: str
    broken: bool = False  # its file could not be read


@dataclass
class Collection:
    """All that was found."""

    synthetic: bool = False
    throws: list[Throw] = field(default_factory=list)  # copies included
    copies: dict[str, str] = field(default_factory=dict)  # the name of a copy, and of the throw that it repeats
    dropped: list[Dropped] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # files that are no recordings
    formats: Counter[str] = field(default_factory=Counter)  # files by format
    remarks: Counter[str] = field(default_factory=Counter)  # throws by the conversion made

    @property
    def distinct(self) -> list[Throw]:
        return [throw for throw in self.throws if throw.name not in self.copies]


def load_throws(context: mtt.Context, **reading: Any) -> list[Throw]:
    """Return the distinct throws that the `Reading` keys name, and tell the user of them. A broken file is an error.

    Keys that are not given come from the run's `ball_source`.
    """
    found = collect(context, reading_of(context, **reading), strict=True)
    for remark, count in found.remarks.items():
        mtt.log.warning(f"{count} of the throws: {remark}.")
    if found.dropped:
        first = found.dropped[0]
        names = some([dropped.name for dropped in found.dropped])
        mtt.log.warning(f"Dropped {names}; mode=inspect gives all reasons. {first.name}: {first.reason}")
    mtt.log.info(describe(found))
    return found.distinct


def reading_of(context: mtt.Context, **changes: Any) -> Reading:
    section = context.config["ball_source"]
    values = {key.name: section[key.name] for key in dataclasses.fields(Reading) if key.name in section} | changes
    if "path" not in values:
        raise mtt.ConfigError(f"ball_source={section['name']} reads no recordings. Use ball_source=hysr.")
    return mtt.configure(Reading, values, "ball_source")


def collect(context: mtt.Context, reading: Reading, strict: bool) -> Collection:
    """Load everything. A broken file is an error if `strict`, and is otherwise listed among the dropped."""
    if reading.path is None:
        return Collection(True, generate(reading.launcher, context.scene, ball_physics(context)))
    if reading.path == []:
        raise mtt.ConfigError("ball_source.path is an empty list. Name a file or folder, or use null.")
    return _Loader(context, reading, strict).load(reading.path if isinstance(reading.path, list) else [reading.path])


def describe(found: Collection) -> str:
    throws = found.distinct
    if found.synthetic:
        text = f"{len(throws)} synthetic throws from the built-in launcher; set ball_source.path for recorded ones."
    else:
        extended = sum(throw.extended for throw in throws)
        copies = f" ({len(found.copies)} copies left out)" if found.copies else ""
        text = (
            f"{len(throws)} recorded throws{copies}; {extended} ({extended / len(throws):.0%}) end before the arm "
            "and are extended by the flight model."
        )
    far = [throw.name for throw in throws if not throw.reachable]
    return f"{text} {len(far)} are out of the arm's reach: {some(far)}." if far else f"{text} All are within reach."


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(names[:NAMES_SHOWN]) + more


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(letter if letter.isprintable() else "?" for letter in text)


class _Loader:
    def __init__(self, context: mtt.Context, reading: Reading, strict: bool) -> None:
        frame = reading.frame
        if isinstance(frame, str):
            if frame not in reading.frames:
                raise mtt.ConfigError(
                    f"ball_source.frame is {frame!r}. Choose from: {', '.join(reading.frames)}; "
                    f"or describe it, as in {Frame().as_setting()}."
                )
            frame = reading.frames[frame]
        length, time = reading.length_unit, reading.time_unit
        length_unit = LENGTH_UNITS[length] if isinstance(length, str) else length
        self._placer = Placer(context.scene, reading.frames, frame, length_unit, reading.check)
        self._time_unit = TIME_UNITS[time] if isinstance(time, str) else time
        groups = reading.group if isinstance(reading.group, list) else [reading.group]
        self._wanted = None if reading.group is None else {str(group) for group in groups}
        self._scene, self._physics, self._strict = context.scene, ball_physics(context), strict
        self._readers, self._found = Readers(context), Collection()
        self._groups: set[str] = set()
        self._origins: list[tuple[str, str]] = []  # each throw's file and group
        self._names: Counter[str] = Counter()
        self._tracks = self._samples = 0

    def load(self, paths: list[Path]) -> Collection:
        found, listed = self._found, [find_files(path) for path in paths]
        limits.check(sum(map(len, listed)), limits.FILES, "files", "ball_source.path")
        # All is read before any is cleaned, so that a broken file or too much input is refused early.
        sources = [list(self._read_all(path, files)) for path, files in zip(paths, listed, strict=True)]
        if self._wanted is not None and not self._wanted <= self._groups:
            raise mtt.ConfigError(
                f"ball_source.group names {', '.join(sorted(self._wanted - self._groups))}, but the groups found are: "
                f"{', '.join(sorted(self._groups)) or 'none'}. Choose from those, or use null for all."
            )
        for path, groups in zip(paths, sources, strict=True):
            throws, dropped = len(found.throws), len(found.dropped)
            for file, tracks in groups:
                self._add(file, tracks)
            self._require_most(path, len(found.throws) - throws, found.dropped[dropped:], len(paths) == 1)
        if not found.throws:
            raise mtt.DataError(found.dropped[0].reason)
        # Imported here, because neither synthetic throws nor a refusal need wait for scipy.
        from mtt_plugins.recordings.cleaning.duplicates import find_copies

        copies = find_copies(found.throws, self._origins)
        found.copies = {found.throws[copy].name: found.throws[first].name for copy, first in copies.items()}
        return found

    def _read_all(self, path: Path, files: list[tuple[Path, str]]) -> Iterator[tuple[Path, list[Track]]]:
        """Yield the tracks of each group of each file."""
        ignored = len(self._found.ignored)
        for file, name in files:
            try:
                tracks = self._read(file, name, file == path)
            except mtt.DataError as error:
                if self._strict or self._tracks > limits.THROWS or self._samples > limits.SAMPLES:
                    raise
                self._found.dropped.append(Dropped(_printable(name), _printable(str(error)), broken=True))
                continue
            for _, group in itertools.groupby(tracks, key=lambda track: (track.group, track.frame)):
                yield file, list(group)
        if len(self._found.ignored) - ignored == len(files):
            raise mtt.DataError(f"{path} holds no recordings. Set ball_source.path to a file or folder of throws.")

    def _read(self, file: Path, name: str, named_by_user: bool) -> list[Track]:
        kind = self._readers.format_of(file, named_by_user)
        if kind is None:
            self._found.ignored.append(str(file))
            return []
        tracks, count = [], 0
        for count, track in enumerate(self._readers.readers[kind].read(file), start=1):
            limits.check(count, limits.THROWS, "throws", file)
            if track.group:
                self._groups.add(track.group)
                if self._wanted is not None and track.group not in self._wanted:
                    continue
            track = validated(track, f"{file}:{track.name}" if track.name else str(file))
            full_name = _printable(f"{name}/{track.name}" if track.name else name)
            parts = in_order(replace(track, name=full_name), self._time_unit)
            self._tracks, self._samples = self._tracks + len(parts), self._samples + len(track.times)
            limits.check(self._tracks, limits.THROWS, "throws", "ball_source.path")
            limits.check(self._samples, limits.SAMPLES, "samples", "ball_source.path")
            tracks += parts
        if count == 0:
            raise mtt.DataError(f"{file} holds no throws. Move it away.")
        self._found.formats[kind] += 1
        return tracks

    def _add(self, file: Path, tracks: list[Track]) -> None:
        found, placed = self._found, self._placer.place(tracks)
        found.dropped += [Dropped(name, reason) for name, reason in placed.refused]
        before = len(found.throws)
        for track in placed.tracks:
            if track.velocity is not None and len(track.times) == 1:
                throws = [from_launch_state(track, self._scene, self._physics)]
            else:
                throws, reasons = clean(track, self._scene, self._physics)
                found.dropped += [Dropped(track.name, f"{reason}.") for reason in reasons]
            found.throws += [self._named(throw) for throw in throws]
            self._origins += [(str(file), track.group)] * len(throws)
            limits.check(len(found.throws), limits.THROWS, "throws", "ball_source.path")
        if len(found.throws) > before:
            found.remarks.update(dict.fromkeys(placed.remarks, len(found.throws) - before))

    def _named(self, throw: Throw) -> Throw:
        """Give the throw a name that no other has."""
        base = name = throw.name
        while self._names[name]:
            self._names[base] += 1
            name = f"{base} ({self._names[base]})"
        self._names[name] += 1
        return throw if name == throw.name else replace(throw, name=name)

    def _require_most(self, path: Path, kept: int, dropped: list[Dropped], alone: bool) -> None:
        """A few bad throws are dropped. If most of a path's are, the fault is in the settings, and training stops."""
        if len(dropped) > kept and (self._strict or (alone and kept == 0)):
            first = dropped[0]
            share = (
                f"{len(dropped)} of its {len(dropped) + kept} throws cannot be used" if kept else "no throw can be used"
            )
            raise mtt.DataError(f"{path}: {share}. {first.name}: {first.reason}")
