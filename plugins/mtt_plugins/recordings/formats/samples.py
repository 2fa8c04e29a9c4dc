"""Checks and repairs of raw samples that all formats need."""

from dataclasses import replace
from typing import Any

import numpy as np

import mtt
from mtt import Floats, Track

TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
LENGTH_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001}
# As files state them.
STATED_TIME_UNITS = TIME_UNITS | {"sec": 1.0, "seconds": 1.0, "µs": 1e-6, "μs": 1e-6}
STATED_LENGTH_UNITS = LENGTH_UNITS | {"in": 0.0254, "ft": 0.3048}
LONGEST_STEP_S = 0.2  # with it, trackers from 5 Hz to 5 kHz each fit one unit of time
RESTART_S = 0.15  # a clock that goes back further has started again, for another throw
SPIKE_MPS = 3.0


def require_finite(values: Floats, where: object) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        row = np.argwhere(~finite)[0, 0]
        raise mtt.DataError(f"{where} has a value that is not finite in row {row + 1}. Repair or remove that throw.")


def velocity_notes(velocities: Floats) -> tuple[str, ...]:
    """Stored (N, 3) velocities are never used, as each format filters them differently. Say if they had spikes."""
    speeds = np.sqrt(np.square(velocities, dtype=np.float64).sum(axis=1))
    mean = speeds.sum() / max(len(speeds), 1)
    spikes = np.count_nonzero(speeds > max(2.0 * mean, mean + SPIKE_MPS))
    return (f"spikes in the stored velocity ignored: {spikes}",) if spikes else ()


def validated(track: Track, where: str) -> Track:
    """Return a reader's track with arrays that the kernels can take, or raise `DataError`."""
    arrays: dict[str, Any] = {}
    count = np.size(track.times)
    if count == 0:
        raise mtt.DataError(f"{where} has no samples. Remove that throw.")
    for name, shape in (("times", (count,)), ("positions", (count, 3)), ("velocity", (3,)), ("spin", (3,))):
        if getattr(track, name) is not None:
            arrays[name] = np.require(getattr(track, name), np.float64, ["C", "W"])
            if arrays[name].shape != shape:
                raise mtt.DataError(f"{where} has {name} of shape {arrays[name].shape}, not {shape}. Repair it.")
            require_finite(
                arrays[name].reshape(count, -1) if len(shape) > 1 or name == "times" else arrays[name], where
            )
    return replace(track, **arrays)


def in_order(track: Track, unit: float, name: str) -> list[Track]:
    """Return the track in order of time, at `unit` seconds a count: as several, if its clock starts again."""
    steps = track.times[1:] - track.times[:-1]
    # Candidates keep their common clock.
    times = (track.times if track.candidate else track.times - track.times[0]) * unit
    track = replace(track, name=name, times=times, time_unit_s=1.0)
    if (steps >= 0).all():
        return [track]
    # A stale line is one whose neighbours follow each other without it.
    before, middle, after = times[:-2], times[1:-1], times[2:]
    follow = (before <= after) & (after - before < RESTART_S)
    stale = np.r_[False, follow & ((middle < before - RESTART_S) | (middle > after + RESTART_S)), False]
    rows = np.flatnonzero(~stale)
    notes = (*track.notes, f"stale lines ignored: {stale.sum()}") if stale.any() else track.notes
    parts = np.split(rows, np.flatnonzero(np.diff(times[rows]) < -RESTART_S) + 1)
    tracks = []
    for number, part in enumerate(parts, start=1):
        order = part[np.argsort(times[part], kind="stable")]
        name = track.name if len(parts) == 1 else f"{track.name}#{number}"
        repaired = notes if (order == part).all() else (*notes, "rows sorted by time")
        tracks.append(replace(track, name=name, times=times[order], positions=track.positions[order], notes=repaired))
    return tracks


def time_unit_of(track: Track) -> float:
    """Return the seconds in a count of the track's clock: as stated, or else as its steps show."""
    if track.time_unit_s:
        return track.time_unit_s
    steps = track.times[1:] - track.times[:-1]
    steps = np.sort(np.abs(steps[steps != 0]))
    step = steps[len(steps) // 2] if len(steps) else 0.0
    return next((unit for unit in TIME_UNITS.values() if step * unit < LONGEST_STEP_S), TIME_UNITS["ns"])
