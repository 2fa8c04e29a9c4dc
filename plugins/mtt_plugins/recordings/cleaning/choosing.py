"""Of the markers, rigid bodies or topics in a file, find those that are a ball in flight."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import mtt
from mtt import Flags, Floats, Track
from mtt_plugins.physics.filter import LONGEST_GAP_S
from mtt_plugins.recordings.cleaning.arcs import SHORTEST_PATH_M, find_arcs
from mtt_plugins.recordings.cleaning.frames import UPRIGHT
from mtt_plugins.recordings.cleaning.placing import SPEED_MPS, Placer
from mtt_plugins.recordings.formats.guide import NoRecording
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS

SLOWEST_MPS = 1.2  # a ball that is carried is slower
MARGIN_S = 0.3  # samples this near a flight are kept with it
TOGETHER_S = 0.05  # things that fly together for less may be one ball that changed its label
SAME_BALL_M = 0.08  # a rigid body and its markers, or a topic and its filtered copy, stay this close
BRIEF_S = 0.5  # so short a clip may have no arc to judge; if it tracks one thing, that is left to the checks
NAMES_LISTED = 20


@dataclass(frozen=True)
class _Flier:
    track: Track
    unit: float
    flying: Flags  # (N,) of the track's samples

    @property
    def named_ball(self) -> bool:
        return "ball" in self.track.group.lower()


def choose(tracks: list[Track], placer: Placer, file: Path, chosen: bool, named_by_user: bool) -> list[Track]:
    """Return the candidates' flights. If the user has `chosen` these candidates, several may fly at once."""
    names = list(dict.fromkeys(track.group for track in tracks))
    # With the wrong axis up nothing falls, but the ball should still be found, so that the check can say what to set.
    for rotations in ([placer.frame_of(tracks[0]).rotation], [np.array(rows, float) for rows in UPRIGHT.values()]):
        if fliers := [flier for track in tracks if (flier := _flier(track, rotations, placer)) is not None]:
            break
    else:
        brief = tracks[-1].times[-1] - tracks[0].times[0] < BRIEF_S
        if chosen or (len(names) == 1 and (named_by_user or brief)):
            return [replace(track, name=_name(track, len(names)), group="") for track in tracks]
        raise NoRecording(
            f"{file}: nothing in it flies like a ball. It tracks {_listed(names)}. "
            "Name the ball with ball_source.group to learn what is wrong with it."
        )
    if not chosen and any(flier.named_ball for flier in fliers) and _without_doubles(fliers)[1]:
        fliers = [flier for flier in fliers if flier.named_ball]
    fliers, rivals = _without_doubles(fliers)
    if rivals and not chosen:
        raise mtt.DataError(
            f"{file}: {_listed(rivals)} fly at the same time. Choose the ball, as in "
            f"\"ball_source.group='{rivals[0]}'\", or use all that fly with \"ball_source.group='*'\"."
        )
    chains = _chains(fliers)
    joined = []
    for chain in chains:
        first, note = chain[0].track, f"taken for the ball: {_listed([flier.track.group for flier in chain])}"
        rows = np.concatenate([np.c_[each.track.times, each.track.positions][_near_flight(each)] for each in chain])
        notes = (*first.notes, note) if len(names) > 1 else first.notes
        times, positions = rows[:, 0].copy(), rows[:, 1:].copy()
        name = _name(first, len({chain[0].track.group for chain in chains}))
        joined.append(replace(first, name=name, group="", notes=notes, times=times, positions=positions))
    return joined


def _name(track: Track, among: int) -> str:
    return f"{track.name}/{track.group.strip('/')}" if among > 1 else track.name


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - NAMES_LISTED} more" if len(names) > NAMES_LISTED else ""
    return ", ".join(map(repr, names[:NAMES_LISTED])) + more


def _flier(track: Track, rotations: list[Floats], placer: Placer) -> _Flier | None:
    """A racket is as fast as a ball, but does not follow a ball's arcs for most of that time."""
    stated, extent = placer.length_unit_m or track.length_unit_m, np.ptp(track.positions, axis=0).max()
    for unit in [stated] if stated else LENGTH_UNITS.values():
        for rotation in rotations if unit * extent >= SHORTEST_PATH_M else ():
            arcs = find_arcs(track.times, unit * track.positions @ rotation.T, SLOWEST_MPS)
            free = arcs.certain & arcs.smooth & (arcs.speed <= SPEED_MPS[1])
            if arcs.mostly(free) and arcs.path_m(free) >= SHORTEST_PATH_M:
                begun = np.searchsorted(arcs.start[free], track.times, side="right")
                return _Flier(track, unit, begun > np.searchsorted(arcs.end[free], track.times))
    return None


def _near_flight(flier: _Flier) -> Flags:
    times, flown = flier.track.times, flier.track.times[flier.flying]
    return np.searchsorted(flown, times + MARGIN_S) > np.searchsorted(flown, times - MARGIN_S)


def _without_doubles(fliers: list[_Flier]) -> tuple[list[_Flier], list[str]]:
    """Keep the best record of each ball. Also return the names of different things that fly at the same time."""
    kept: list[_Flier] = []
    rivals: dict[str, None] = {}
    spans = np.empty((len(fliers), 2))
    for flier in sorted(fliers, key=lambda flier: (not flier.named_ball, -len(flier.track.times))):
        first, last = flier.track.times[[0, -1]]
        meeting = np.flatnonzero((spans[: len(kept), 0] < last) & (spans[: len(kept), 1] > first))
        others = [kept[index] for index in meeting if kept[index].track.group != flier.track.group]
        apart = [(other, distance) for other in others if (distance := _distance_m(flier, other)) is not None]
        if all(distance > SAME_BALL_M for _, distance in apart):
            for other, _ in apart:
                rivals |= dict.fromkeys((other.track.group, flier.track.group))
            spans[len(kept)] = first, last
            kept.append(flier)
    return kept, list(rivals)


def _distance_m(one: _Flier, other: _Flier) -> float | None:
    """Return how far apart two things usually are while both fly, or None if they hardly do."""
    times = one.track.times
    both = one.flying & (np.interp(times, other.track.times, other.flying, left=0.0, right=0.0) == 1.0)
    if both.sum() * np.median(np.diff(times)) < TOGETHER_S:
        return None
    there = np.transpose([np.interp(times[both], other.track.times, axis) for axis in other.track.positions.T])
    return float(np.median(np.linalg.norm(one.unit * one.track.positions[both] - other.unit * there, axis=1)))


def _chains(fliers: list[_Flier]) -> list[list[_Flier]]:
    """Join things that follow each other closely: a marker without a label gets a new name whenever it was hidden."""
    chains: list[list[_Flier]] = []
    for flier in sorted(fliers, key=lambda flier: flier.track.times[0]):
        last = chains[-1][-1].track if chains else flier.track
        if last.name == flier.track.name and 0.0 < flier.track.times[0] - last.times[-1] <= LONGEST_GAP_S:
            chains[-1].append(flier)
        else:
            chains.append([flier])
    return chains
