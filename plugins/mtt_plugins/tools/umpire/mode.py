"""`mode=umpire`: find the events of tracked points, and apply the laws that judge simulated ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.recordings.formats.files import Readers, find_files
from mtt_plugins.recordings.formats.samples import in_order, time_unit_of, validated
from mtt_plugins.tasks.game.events import write_events
from mtt_plugins.tasks.game.tracked import find_events
from mtt_plugins.tasks.game.umpire import Umpire

PAUSE_S = 0.5  # without a detection, between two points
SHORTEST_POINT_S = 0.2
FARTHEST_M = 10.0  # from the table's centre


@dataclass(frozen=True)
class Judge:
    path: mtt.UserPath | None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        if self.path is None:
            raise mtt.ConfigError("mode=umpire needs recorded points. Add mode.path=FILE_OR_FOLDER.")
        scene, points, records = run.context.scene, [], []
        for name, times, positions in self._points(run.context, self.path):
            records.append(find_events(times, positions, scene))
            umpire = Umpire(scene.table_length / 2)
            for event in records[-1]:
                umpire.see(event)
            facts = ("verdict", "loser", "good_serve", "good_returns")
            points.append({"name": name, **{fact: getattr(umpire, fact) for fact in facts}})
        if not points:
            raise mtt.DataError(f"{self.path} holds no track of {SHORTEST_POINT_S} s or more. Give recorded points.")
        run.begin()
        write_events(run.folder, records)
        for point in points:
            lost = "" if point["loser"] is None else f" by player {point['loser']}"
            mtt.log.info(f"{point['name']}: {point['good_returns']} good returns, then: {point['verdict']}{lost}")
        return {"points": points}

    def _points(self, context: mtt.Context, path: mtt.UserPath) -> Iterator[tuple[str, Floats, Floats]]:
        readers = Readers(context)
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
                    fresh = np.flatnonzero(np.r_[True, np.diff(part.positions, axis=0).any(axis=1)])
                    for rows in np.split(fresh, np.flatnonzero(np.diff(part.times[fresh]) > PAUSE_S) + 1):
                        times = part.times[rows]
                        if np.ptp(times) >= SHORTEST_POINT_S:
                            label = f"{part.name} at {times[0]:.1f} s"
                            yield label, times - times[0], part.positions[rows] * (track.length_unit_m or 1.0)
