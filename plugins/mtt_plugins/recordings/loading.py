"""From the user's paths to throws: find, read, place, clean, name, and account for all that is left out."""

import dataclasses
import fnmatch
import functools
import gc
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import PositiveFloat, PositiveInt

import mtt
from mtt import Track
from mtt_plugins.physics.flight import ball_physics
from mtt_plugins.recordings.cleaning.choosing import choose
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.recordings.cleaning.frames import Frame, turned_round
from mtt_plugins.recordings.cleaning.placing import AWAY, Placer, mostly_wrong
from mtt_plugins.recordings.cleaning.remedies import Batch, Remedies
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.files import Readers, find_files
from mtt_plugins.recordings.formats.guide import Guide, NoRecording, Role
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS, TIME_UNITS, in_order, time_unit_of, validated
from mtt_plugins.recordings.formats.store import StoreReader, write_tracks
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
    both_ends: bool = False
    columns: dict[Role, PositiveInt | str] | None = None
    rate_hz: PositiveFloat | None = None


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
    tracks: list[tuple[Track, list[str]]] = field(default_factory=list)  # as placed, with the names of their throws
    copies: dict[str, str] = field(default_factory=dict)  # the name of a copy, and of the throw that it repeats
    dropped: list[Dropped] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)  # files that are no recordings
    passed_over: list[str] = field(default_factory=list)  # why, for those of them that were named like one
    formats: Counter[str] = field(default_factory=Counter)  # files by format
    remarks: Counter[str] = field(default_factory=Counter)  # throws by the conversion made

    @property
    def distinct(self) -> list[Throw]:
        return [throw for throw in self.throws if throw.name not in self.copies]


def load_throws(context: mtt.Context, **reading: Any) -> list[Throw]:
    """Return the distinct throws that the `Reading` keys name, and tell the user of them. A broken file is an error.

    Keys that are not given come from the run's `ball_source`.
    """
    found = find_throws(context, **reading)
    for remark, count in found.remarks.items():
        mtt.log.warning(f"{count} of the throws: {remark}.")
    if found.passed_over:
        more = f" So were {len(found.passed_over) - 1} more; see mode=inspect." * (len(found.passed_over) > 1)
        mtt.log.warning(f"Passed over: {found.passed_over[0]}{more}")
    if found.dropped:
        first = found.dropped[0]
        names = some([dropped.name for dropped in found.dropped])
        mtt.log.warning(f"Dropped {names}; mode=inspect gives all reasons. {first.name}: {first.reason}")
    mtt.log.info(describe(found, reach=False))
    return found.distinct


def find_throws(context: mtt.Context, **reading: Any) -> Collection:
    """Collect the throws: from a saved run's own copy if it has one, or else from the files, keeping a copy."""
    checked = reading_of(context, **reading)
    if checked.path is None:
        return collect(context, checked, strict=True)
    values = {**context.config["ball_source"], **reading}
    settings = {f"ball_source.{key}": values.get(key) for key in vars(checked) if key != "launcher"}
    if (copy := context.inputs.find(settings)) is not None:
        return _Loader(context, checked, strict=True).load_placed(StoreReader().read(copy))
    found = collect(context, checked, strict=True)
    tracks = [track for track, names in found.tracks if not found.copies.keys() >= set(names)]
    context.inputs.keep(settings, ".h5", functools.partial(write_tracks, tracks=tracks))
    return found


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
    paths = reading.path if isinstance(reading.path, list) else [reading.path]
    collecting = gc.isenabled()
    gc.disable()  # it would search the growing heap of rows and messages again and again, to find nothing
    try:
        return _Loader(context, reading, strict).load(paths)
    finally:
        if collecting:
            gc.enable()


def describe(found: Collection, reach: bool = True) -> str:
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
    return f"{text} {describe_reach(throws, found.synthetic)}" if reach else text


def describe_reach(throws: Sequence[Throw], synthetic: bool) -> str:
    """Say which throws come within `scene.reach` of the shoulder."""
    far = [throw.name for throw in throws if not throw.reachable]
    if synthetic:  # their numbers mean nothing to the user
        return f"{1 - len(far) / len(throws):.0%} are within the arm's reach."
    return f"{len(far)} are out of the arm's reach: {some(far)}." if far else "All are within reach."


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
        self._placer = Placer(context.scene, reading.frames, frame, length_unit, reading.check, reading.both_ends)
        self._time_unit = TIME_UNITS[time] if isinstance(time, str) else time
        groups = reading.group if isinstance(reading.group, list) else [reading.group]
        self._wanted = None if reading.group is None else {str(group) for group in groups}
        self._scene, self._physics, self._strict = context.scene, ball_physics(context), strict
        guide = Guide(reading.columns or {}, reading.rate_hz, reading.both_ends)
        self._readers, self._found = Readers(context, guide), Collection()
        self._matched: set[str] = set()  # of the wanted
        self._groups: set[str] = set()
        self._origins: list[tuple[str, str]] = []  # each throw's file and group
        self._names: Counter[str] = Counter()
        self._tracks = self._samples = 0

    def load(self, paths: list[Path]) -> Collection:
        listed = [find_files(path) for path in paths]
        limits.check(sum(map(len, listed)), limits.FILES, "files", "ball_source.path")
        # All is read before any is cleaned, so that a broken file or too much input is refused early.
        sources = [list(self._read_all(path, files)) for path, files in zip(paths, listed, strict=True)]
        if self._wanted is not None and self._wanted != self._matched:
            raise mtt.ConfigError(
                f"ball_source.group names {', '.join(sorted(self._wanted - self._matched))}, but the groups found are: "
                f"{_printable(', '.join(sorted(self._groups))[:2000]) or 'none'}. Choose from those, or use null."
            )
        for path, batches in zip(paths, sources, strict=True):
            self._add_all(path, batches, len(paths) == 1)
        return self._finished()

    def load_placed(self, tracks: Iterable[Track]) -> Collection:
        """Load what `Collection.tracks` held."""
        for track in tracks:
            self._add_track(track, "")
        return self._finished()

    def _finished(self) -> Collection:
        found = self._found
        if not found.throws:
            raise mtt.DataError(found.dropped[0].reason)
        # Imported here, because neither synthetic throws nor a refusal need wait for scipy.
        from mtt_plugins.recordings.cleaning.duplicates import find_copies

        copies = find_copies(found.throws, self._origins)
        found.copies = {found.throws[copy].name: found.throws[first].name for copy, first in copies.items()}
        return found

    def _read_all(self, path: Path, files: list[tuple[Path, str]]) -> Iterator[Batch]:
        found = self._found
        ignored, passed_over = len(found.ignored), len(found.passed_over)
        for file, name in files:
            try:
                tracks, time_unit = self._read(file, name, file == path)
            except mtt.DataError as error:
                if isinstance(error, NoRecording) and file != path:
                    found.ignored.append(str(file))
                    found.passed_over.append(_printable(str(error)))
                elif self._strict or self._tracks > limits.THROWS or self._samples > limits.SAMPLES:
                    raise
                else:
                    found.dropped.append(Dropped(_printable(name), _printable(str(error)), broken=True))
                continue
            for _, group in itertools.groupby(tracks, key=lambda track: (track.group, track.frame)):
                yield Batch(str(file), list(group), time_unit)
        if len(found.ignored) - ignored == len(files):
            remedy = (*found.passed_over[passed_over:], "Set ball_source.path to a file or folder of throws.")[0]
            raise mtt.DataError(f"{path} holds no recordings. {remedy}")

    def _read(self, file: Path, name: str, named_by_user: bool) -> tuple[list[Track], float]:
        """Return a file's tracks in seconds, and what a count of its clock was taken to be."""
        kind = self._readers.format_of(file, named_by_user)
        if kind is None:
            self._found.ignored.append(str(file))
            return [], 1.0
        tracks, count, time_unit = [], 0, 1.0
        for count, track in enumerate(self._readers.readers[kind].read(file), start=1):
            limits.check(count, limits.THROWS, "throws", file)
            if track.group and not self._is_wanted(track.group):
                continue
            track = validated(track, f"{file}:{track.name}" if track.name else str(file))
            full_name = _printable(f"{name}/{track.name}" if track.name else name)
            time_unit = self._time_unit or time_unit_of(track)
            parts = in_order(track, time_unit, full_name)
            self._tracks += 0 if track.candidate else len(parts)
            self._samples += len(track.times)
            limits.check(self._tracks, limits.THROWS, "throws", "ball_source.path")
            limits.check(self._samples, limits.SAMPLES, "samples", "ball_source.path")
            tracks += parts
        if count == 0:
            raise mtt.DataError(f"{file} holds no throws. Move it away.")
        if candidates := [track for track in tracks if track.candidate]:
            balls = choose(candidates, self._placer, file, self._wanted is not None, named_by_user)
            tracks = [track for track in tracks if not track.candidate]
            tracks += [replace(ball, name=_printable(ball.name), candidate=False) for ball in balls]
            # Only these stay in memory.
            self._samples += sum(len(ball.times) for ball in balls) - sum(len(each.times) for each in candidates)
            self._tracks += len(balls)
            limits.check(self._tracks, limits.THROWS, "throws", "ball_source.path")
        self._found.formats[kind] += 1
        return tracks, time_unit

    def _is_wanted(self, group: str) -> bool:
        self._groups.add(group)
        if self._wanted is None:
            return True
        matches = {wanted for wanted in self._wanted if wanted == group or fnmatch.fnmatchcase(group, wanted)}
        self._matched |= matches
        return bool(matches)

    def _add_all(self, path: Path, batches: list[Batch], alone: bool) -> None:
        """A few bad throws are dropped. If most of a path's are, the fault is in the settings, and training stops."""
        found = self._found
        throws, earlier = len(found.throws), len(found.dropped)
        refusals = [(batch, refused) for batch in batches if (refused := self._add(batch))]
        kept, verdicts = len(found.throws) - throws, [verdict for _, refused in refusals for _, verdict in refused]
        away = verdicts.count(AWAY)
        failed = mostly_wrong(kept, away, len(found.dropped) - earlier + len(verdicts) - away)
        remedies = Remedies(self._placer, self._physics)
        if failed and refusals:
            batch, refused = refusals[0]
            remedies.reconsider(batches, replace(batch, tracks=[refused[0][0]]))
        reasons = (Dropped(*pair) for batch, refused in refusals for pair in remedies.reasons(batch, refused))
        if failed and (self._strict or (alone and kept == 0)):
            first, count = next(reasons, None) or found.dropped[earlier], len(found.dropped) - earlier + len(verdicts)
            share = f"{count} of its {count + kept} throws cannot be used" if kept else "no throw can be used"
            raise mtt.DataError(f"{path}: {share}. {first.name}: {first.reason}")
        found.dropped[earlier:earlier] = reasons

    def _add(self, batch: Batch) -> list[tuple[Track, str]]:
        """Add the batch's throws, and return the tracks that the check refuses."""
        found, placed = self._found, self._placer.place(batch.tracks)
        before = len(found.throws)
        for track in placed.tracks:
            self._add_track(track, batch.file)
        if len(found.throws) > before:
            found.remarks.update(dict.fromkeys(placed.remarks, len(found.throws) - before))
        return placed.refused

    def _add_track(self, track: Track, file: str) -> None:
        found, both_ends = self._found, self._placer.both_ends
        if track.velocity is not None and len(track.times) == 1:
            launch = turned_round(track) if both_ends and track.velocity[1] > 0.0 else track
            throws = [from_launch_state(launch, self._scene, self._physics)]
        else:
            throws, reasons = clean(track, self._scene, self._physics, both_ends)
            found.dropped += [Dropped(track.name, f"{reason}.") for reason in reasons]
        throws = [self._named(throw) for throw in throws]
        names = [throw.name for throw in throws]
        found.throws += throws
        found.tracks.append((replace(track, name=names[0]) if len(names) == 1 else track, names))
        self._origins += [(file, track.group)] * len(throws)
        limits.check(len(found.throws), limits.THROWS, "throws", "ball_source.path")

    def _named(self, throw: Throw) -> Throw:
        """Give the throw a name that no other has."""
        base = name = throw.name
        while self._names[name]:
            self._names[base] += 1
            name = f"{base} ({self._names[base]})"
        self._names[name] += 1
        return throw if name == throw.name else replace(throw, name=name)
