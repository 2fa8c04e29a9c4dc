"""`mode=inspect`: what mtt makes of a set of recordings."""

from collections import Counter
from dataclasses import asdict, dataclass, replace
from typing import Any

from pydantic import NonNegativeInt

import mtt
from mtt_plugins.recordings.formats.store import write_tracks
from mtt_plugins.recordings.loading import Collection, collect, describe, reading_of, some
from mtt_plugins.recordings.throw import Throw
from mtt_plugins.tools.inspect.tables import require_room, write_tables

CSV_HEADER = ("name", "samples", "duration_s", "bounce_x_m", "bounce_y_m", "reachable", "extended", "warnings")


@dataclass(frozen=True)
class Inspect:
    """See conf/mode/inspect.yaml for the settings."""

    rows: NonNegativeInt
    save: bool
    save_to: mtt.UserPath | None = None

    def __call__(self, run: mtt.Run) -> dict[str, Any]:
        found = collect(run.context, reading_of(run.context), strict=False)
        if self.save_to is not None:
            require_room(self.save_to)
        run.begin()
        throws, entries = found.distinct, [_entry(throw, found) for throw in found.throws]
        mtt.write_csv(run.folder / "throws.csv", CSV_HEADER, map(_csv_row, entries))
        _draw(run, found)
        written = ["summary.json", "throws.csv", "spread.png"]
        tracks = [replace(throw.track, name=throw.name) for throw in throws if throw.track is not None]
        if self.save:
            write_tracks(run.folder / "throws.h5", tracks)
            written.append("throws.h5")
        self._tell(found, entries)
        mtt.log.info(f"Wrote {', '.join(written)} to {run.folder}")
        if self.save_to is not None:
            write_tables(self.save_to, tracks)
            mtt.log.info(f"Wrote the {len(tracks)} throws as CSV, for ball_source.path={self.save_to}")
        return {
            "origin": "synthetic" if found.synthetic else "recorded",
            "formats": dict(found.formats),
            "distinct": len(throws),
            "reachable": sum(throw.reachable for throw in throws),
            "out_of_reach": [throw.name for throw in throws if not throw.reachable],
            "extended_share": sum(throw.extended for throw in throws) / len(throws),
            "dropped": [asdict(dropped) for dropped in found.dropped],
            "ignored_files": found.ignored,
            "throws": entries,
        }

    def _tell(self, found: Collection, entries: list[dict[str, Any]]) -> None:
        if self.rows:
            mtt.log.info(_table(entries[: self.rows]))
        if len(entries) > self.rows:
            mtt.log.info(f"... and {len(entries) - self.rows} more in throws.csv")
        repairs = Counter(warning.partition(":")[0] for entry in entries for warning in entry["warnings"])
        if repairs:
            mtt.log.info("\n".join(["", "Throws  Note", *(f"{n:6}  {note}" for note, n in repairs.most_common()), ""]))
        if found.ignored:
            mtt.log.info(f"Passed over, as they are no recordings: {some(found.ignored)}.")
        shown = max(self.rows, 1)
        for reason in found.passed_over[:shown]:
            mtt.log.info(f"Passed over: {reason}")
        for dropped in sorted(found.dropped, key=lambda dropped: not dropped.broken)[:shown]:
            what = "Broken, and would stop training" if dropped.broken else f"Dropped {dropped.name}"
            mtt.log.warning(f"{what}: {dropped.reason}")
        if len(found.dropped) > shown:
            mtt.log.warning(f"{len(found.dropped) - shown} more were dropped; summary.json lists them.")
        mtt.log.info(describe(found))


def _entry(throw: Throw, found: Collection) -> dict[str, Any]:
    warnings = list(throw.warnings)
    if throw.extended:
        warnings.append(f"extended by the flight model: from {throw.duration_s:.2f} s")
    if throw.bounce is not None and 0.0 < throw.duration_s < throw.bounce[3]:
        warnings.append("first bounce predicted, not recorded")
    if not throw.reachable:
        netted = throw.states[:, 1].min() > 0.0
        warnings.append("out of the arm's reach" + (": it does not cross the net" if netted else ""))
    if throw.name in found.copies:
        warnings.append(f"copy, left out of training: same as {found.copies[throw.name]}")
    return {
        "name": throw.name,
        "samples": throw.samples,
        "duration_s": round(throw.duration_s, 6),
        "first_bounce_m": None if throw.bounce is None else [round(value, 5) for value in throw.bounce[:2].tolist()],
        "reachable": throw.reachable,
        "extended": throw.extended,
        "warnings": warnings,
    }


def _csv_row(entry: dict[str, Any]) -> list[Any]:
    bounce, flags = entry["first_bounce_m"] or [None, None], (int(entry["reachable"]), int(entry["extended"]))
    return [entry["name"], entry["samples"], entry["duration_s"], *bounce, *flags, "; ".join(entry["warnings"])]


def _table(entries: list[dict[str, Any]]) -> str:
    width = max(len("Throw"), *(len(entry["name"]) for entry in entries))
    lines = [f"{'Throw':{width}}  Samples  Seconds  First bounce, m  In reach  Notes"]
    for entry in entries:
        bounce = "none" if entry["first_bounce_m"] is None else "{:6.2f} {:6.2f}".format(*entry["first_bounce_m"])
        lines.append(
            f"{entry['name']:{width}}  {entry['samples']:7}  {entry['duration_s']:7.2f}  {bounce:>15}  "
            f"{'yes' if entry['reachable'] else 'no':8}  {'; '.join(entry['warnings'])}".rstrip()
        )
    return "\n".join(lines)


def _draw(run: mtt.Run, found: Collection) -> None:
    # Imported here, so that bad input is refused without the wait.
    import matplotlib.style
    from matplotlib.figure import Figure

    from mtt_plugins.tools.inspect.picture import draw_spread

    with matplotlib.style.context("default"):
        figure, throws = Figure((12, 7), dpi=110, layout="constrained"), found.distinct
        draw_spread(figure, throws, run.context.scene)
        origin, reachable = "synthetic" if found.synthetic else "recorded", sum(throw.reachable for throw in throws)
        figure.suptitle(f"{len(throws)} {origin} throws in the world frame, {reachable} within the arm's reach")
        with mtt.atomic_write(run.folder / "spread.png") as file:
            figure.savefig(file, format="png")
