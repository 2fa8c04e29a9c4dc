"""`mode=umpire`: find the events of tracked points, and apply the laws that judge simulated ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Indices
from mtt_plugins.recordings.formats.files import Readers, find_files
from mtt_plugins.recordings.formats.guide import Guide
from mtt_plugins.recordings.formats.samples import in_order, time_unit_of, validated
from mtt_plugins.recordings.loading import reading_of
from mtt_plugins.tasks.game.events import Event, write_events
from mtt_plugins.tasks.game.tracked import SHORTEST_POINT_S, find_events, may_be_a_point, on_a_flight
from mtt_plugins.tasks.game.umpire import Umpire

PAUSE_S = 0.5  # without a detection, between two points
FARTHEST_M = 10.0  # from the table's centre


@dataclass(frozen=True)
class Judge:
    path: mtt.UserPath | None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if self.path is None:
            raise mtt.ConfigError("mode=umpire needs recorded points. Add mode.path=FILE_OR_FOLDER.")
        scene, points, records, strays = run.context.scene, [], [], 0
        for name, times, positions in self._tracks(run.context, self.path):
            strays += len(times)
            for rows in _points(times, positions):
                strays -= len(rows)
                records.append(find_events(times[rows] - times[rows[0]], positions[rows], scene))
                points.append({"name": f"{name} at {times[rows[0]]:.1f} s", **_judged(records[-1], scene)})
        if not points:
            raise mtt.DataError(f"{self.path} holds no flight of {SHORTEST_POINT_S} s or more. Give recorded points.")
        run.begin()
        write_events(run.folder, records)
        for point in points:
            lost = "" if point["loser"] is None else f" by player {point['loser']}"
            mtt.log.info(f"{point['name']}: {point['good_returns']} good returns, then: {point['verdict']}{lost}")
        if strays:
            mtt.log.info(f"Passed over {strays} stray detections, which belong to no point.")
        return {"points": points, "stray_detections": strays}

    def _tracks(self, context: mtt.Context, path: mtt.UserPath) -> Iterator[tuple[str, Floats, Floats]]:
        reading = reading_of(context)
        readers = Readers(context, Guide(reading.columns or {}, reading.rate_hz))
        for file, name in find_files(path):
            kind = readers.format_of(file, file == path)
            for raw in () if kind is None else readers.readers[kind].read(file):
                track = validated(raw, str(file))
                positions = track.positions * (track.length_unit_m or 1.0)
                if track.frame != "world" or np.median(np.abs(positions), axis=0).max() > FARTHEST_M:
                    raise mtt.DataError(
                        f"{file} is not in metres in mtt's world frame, which mode=umpire needs. Convert it, or "
                        "record with mode=track."
                    )
                for part in in_order(track, time_unit_of(track), f"{name}/{track.name}" if track.name else name):
                    # A tracker that is polled repeats its last detection.
                    fresh = np.r_[True, np.diff(part.positions, axis=0).any(axis=1) & (np.diff(part.times) > 0.0)]
                    yield part.name, part.times[fresh], part.positions[fresh] * (track.length_unit_m or 1.0)


def _points(times: Floats, positions: Floats) -> list[Indices]:
    """Return the rows of each point in a track."""
    flown = np.flatnonzero(on_a_flight(times, positions))
    parts = np.split(flown, np.flatnonzero(np.diff(times[flown]) > PAUSE_S) + 1)
    return [rows for rows in parts if may_be_a_point(times[rows], positions[rows])]


def _judged(events: list[Event], scene: mtt.Scene) -> dict[str, Any]:
    umpire = Umpire(scene.table_length / 2, side_line_m=scene.table_width / 2)
    for event in events:
        umpire.see(event)
    return {fact: getattr(umpire, fact) for fact in ("verdict", "loser", "good_serve", "good_returns")}
