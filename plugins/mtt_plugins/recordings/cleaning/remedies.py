"""Find the setting under which refused tracks would be used. Each is tried before it is proposed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from mtt import Track
from mtt_plugins.physics.flight import GRAVITY, Physics
from mtt_plugins.recordings.cleaning.arcs import find_arcs
from mtt_plugins.recordings.cleaning.cutting import clean
from mtt_plugins.recordings.cleaning.frames import UPRIGHT, Frame
from mtt_plugins.recordings.cleaning.placing import AWAY, HEIGHT_TOLERANCE_M, INCH_M, Placer, is_certain, surprise
from mtt_plugins.recordings.cleaning.survey import bounces, motion
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS, TIME_UNITS

TRIED = 5  # files, and tracks of each, on which settings are compared
USUAL_BOUNCE_Y_M = -0.8
OTHER_LENGTH_UNITS = {"inches": INCH_M, "feet": 0.3048}
GUESS_SURPRISE = 3.0  # a value that is fitted to the track is bound to suit it better than a fixed one
NO_REMEDY = "Repair or remove it."
Item = TypeVar("Item")


@dataclass(frozen=True)
class Batch:
    """Tracks that share a frame and units: one file's, or one group's. Their times are in seconds."""

    file: str
    tracks: list[Track]
    time_unit_s: float  # what a count of the file's clock was taken to be


@dataclass(frozen=True)
class _Setting:
    advice: str
    placer: Placer
    time_unit_s: float | None = None
    needs_bounce: bool = True  # without a bounce on the table, too many settings of its kind would fit


class Remedies:
    """The remedies for the refusals in one of the user's paths."""

    def __init__(self, placer: Placer, physics: Physics) -> None:
        self._placer, self._physics = placer, physics
        both = "Set ball_source.both_ends=true to turn such flights round."
        self._settings = [] if placer.both_ends else [_Setting(both, replace(placer, both_ends=True))]

    def reconsider(self, batches: list[Batch], refused: Batch) -> None:
        """Most of `batches` fail, as the first track of `refused` does: look for one setting that suits them."""
        sample = [replace(batch, tracks=_spread(batch.tracks)) for batch in _spread(batches)]
        count = sum(len(batch.tracks) for batch in sample)
        unproven = []
        for setting in self._guesses(refused.tracks[0], refused.time_unit_s):
            results = [self._try(setting, batch) for batch in sample]
            if 2 * sum(len(used) for used, _ in results) > count:
                if 2 * sum(confirmed for _, confirmed in results) > count:
                    self._settings.append(setting)
                    return
                unproven += [] if setting.needs_bounce else [setting]
        self._settings += unproven[:1]

    def reasons(self, batch: Batch, refused: list[tuple[Track, str]]) -> Iterator[tuple[str, str]]:
        """Yield each refused track's name, and its fault with the remedies that work for it."""
        away = any(AWAY in verdict for _, verdict in refused)
        settings = [each for each in self._settings if away or each.placer.both_ends == self._placer.both_ends]
        used = [(setting.advice, self._try(setting, batch)[0]) for setting in settings]
        for track, verdict in refused:
            advice = [advice for advice, names in used if track.name in names]
            advice[1:] = [f"Or {text[0].lower()}{text[1:]}" for text in advice[1:]]
            yield track.name, f"{verdict}. {' '.join(advice) or NO_REMEDY}"

    def _try(self, setting: _Setting, batch: Batch) -> tuple[set[str], int]:
        """Return the names of the tracks that give a throw under a setting, and how many bounce on the table."""
        tracks, placer = batch.tracks, setting.placer
        if setting.time_unit_s is not None:
            tracks = [replace(track, times=track.times * setting.time_unit_s / batch.time_unit_s) for track in tracks]
        placed = placer.place(tracks)
        used = {
            track.name
            for track in placed.tracks
            if track.velocity is not None or clean(track, placer.scene, self._physics, placer.both_ends)[0]
        }
        return used, placed.confirmed

    def _guesses(self, track: Track, time_unit_s: float) -> Iterator[_Setting]:
        """Yield settings, the likelier first."""
        placer, seen, frame = self._placer, motion(track), self._placer.frame_of(track)
        stated = placer.length_unit_m or track.length_unit_m
        for name, unit in LENGTH_UNITS.items():
            if stated not in (None, unit) and is_certain(track, seen, frame, unit):
                advice = f"The numbers fit ball_source.length_unit={name}."
                yield _Setting(advice, replace(placer, length_unit_m=unit), needs_bounce=False)
        for name, named in placer.frames.items():
            advice = (
                f"It fits ball_source.frame={name}. If it is from another set-up, "
                f"give the centre of the table top, as in {named.as_setting()}."
            )
            yield _Setting(advice, replace(placer, frame=named))
        units = [stated] if stated else list(LENGTH_UNITS.values())
        uprights = [(Frame(up=up), unit) for up in UPRIGHT for unit in units]  # type: ignore[arg-type]
        uprights = [pair for pair in uprights if is_certain(track, seen, *pair)]
        uprights.sort(key=lambda pair: abs(_fall(track, *pair) - GRAVITY))
        guesses = [self._frame_guess(track, *pair) for pair in uprights]
        yield from (guess for guess in guesses if guess.placer.frame and not any(guess.placer.frame.origin))
        if track.velocity is None:
            for name, unit in TIME_UNITS.items():
                yield _Setting(f"The numbers fit ball_source.time_unit={name}.", placer, unit)
            yield from self._scales(track, time_unit_s, units)
        yield from (guess for guess in guesses if guess.placer.frame and any(guess.placer.frame.origin))

    def _scales(self, track: Track, time_unit_s: float, units: list[float]) -> list[_Setting]:
        """An odd unit of length and an odd unit of time can look alike, so put the likelier first."""
        placer, frame, found = self._placer, self._placer.frame_of(track), []
        for name, unit in OTHER_LENGTH_UNITS.items():
            if is_certain(track, motion(track), frame, unit):
                advice = f"The numbers fit {name}, which is ball_source.length_unit={unit}."
                found.append((surprise(track, frame, unit), _Setting(advice, replace(placer, length_unit_m=unit))))
        for unit in units:
            if 1e-12 < (fall := _fall(track, frame, unit)) < 1e12:
                guess = float(f"{time_unit_s * math.sqrt(fall / GRAVITY):.2g}")
                advice = (
                    f"Try ball_source.time_unit={guess:g}, the seconds in one count of its clock: "
                    "a guess from gravity, so give the true value."
                )
                doubt = surprise(track, frame, unit, guess / time_unit_s) + GUESS_SURPRISE
                found.append((doubt, _Setting(advice, placer, guess)))
        return [setting for _, setting in sorted(found, key=lambda pair: pair[0])]

    def _frame_guess(self, track: Track, upright: Frame, unit: float) -> _Setting:
        placer = self._placer
        vx, vy, _ = upright.rotation @ motion(track).velocity
        quarters = round((-90.0 - math.degrees(math.atan2(vy, vx))) / 90.0)
        turned = replace(upright, turn_deg=90.0 * ((quarters + 1) % 4 - 1))
        world, centre = turned.to_world(track, unit), np.zeros(3)
        for x, y, z in bounces(world.times, world.positions)[:1, :3]:
            height = z - placer.scene.ball_radius if abs(z - placer.scene.ball_radius) > HEIGHT_TOLERANCE_M else 0.0
            centre[:] = [0.0, 0.0, height] if placer.near_table(x, y) else [x, y - USUAL_BOUNCE_Y_M, height]
        frame = replace(turned, origin=tuple(np.round(turned.rotation.T @ centre, 2).tolist()))
        advice = (
            f"Try {frame.as_setting()}, "
            "where origin is the centre of the table top along the file's axes: a guess, so measure it."
        )
        return _Setting(advice, replace(placer, frame=frame), needs_bounce=False)


def _fall(track: Track, frame: Frame, unit: float) -> float:
    """Return the usual downward acceleration, m/s²; 0 if the track is too short to tell."""
    falls = find_arcs(track.times, unit * track.positions @ frame.rotation.T, unit * motion(track).speed / 2).fall
    return float(np.median(falls)) if len(falls) else 0.0


def _spread(items: list[Item]) -> list[Item]:
    return items[:: math.ceil(len(items) / TRIED)]
