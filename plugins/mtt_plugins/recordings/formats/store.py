"""mtt's own recording format: raw tracks in one HDF5 file, with frame and units. See docs/guides/recordings.md."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import mtt
from mtt import Floats, Track
from mtt_plugins.recordings.formats import hdf5, limits
from mtt_plugins.recordings.formats.samples import LENGTH_UNITS, TIME_UNITS

FORMAT, VERSION = "mtt-throws", 1


def write_tracks(path: Path, tracks: Sequence[Track]) -> None:
    """Write tracks that are in the world frame, in metres and seconds. The file appears whole or not at all."""
    if any((track.frame, track.time_unit_s, track.length_unit_m or 1.0) != ("world", 1.0, 1.0) for track in tracks):
        raise ValueError("Only tracks in the world frame, in metres and seconds, can be stored.")
    # In memory first: HDF5 needs to read back what it writes, which `atomic_write` does not allow.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, frame="world", length_unit="m", time_unit="s")
        names = [track.name.encode(errors="replace").replace(b"\0", b"") for track in tracks]
        file.create_dataset("names", data=np.array(names, dtype=object), dtype=h5py.string_dtype())
        file["starts"] = np.cumsum([0, *(len(track.times) for track in tracks)], dtype=np.int64)
        file["times"] = np.concatenate([np.empty(0), *(track.times for track in tracks)])
        file["positions"] = np.concatenate([np.empty((0, 3)), *(track.positions for track in tracks)])
        file["velocities"] = _or_nan([track.velocity for track in tracks])
        file["spins"] = _or_nan([track.spin for track in tracks])
        file["constant_law"] = np.array([track.constant_law for track in tracks], dtype=np.uint8)
    with mtt.atomic_write(path) as target:
        target.write(image.getbuffer())


class StoreReader:
    def recognises(self, path: Path, head: bytes) -> bool:
        if not hdf5.is_hdf5(head):
            return False
        with hdf5.opened(path) as file:
            return _text(file.attrs.get("format")) == FORMAT

    def read(self, path: Path) -> Iterator[Track]:
        with hdf5.opened(path) as file:
            if int(file.attrs["version"]) > VERSION:
                raise mtt.DataError(
                    f"{path} has version {file.attrs['version']} of the recording format, but this mtt reads only up "
                    f"to {VERSION}. Upgrade mtt."
                )
            frame, time_unit, length_unit = (_text(file.attrs[key]) for key in ("frame", "time_unit", "length_unit"))
            if time_unit not in TIME_UNITS or length_unit not in LENGTH_UNITS:
                raise mtt.DataError(
                    f"{path} has time_unit {time_unit!r} and length_unit {length_unit!r}. Set those attributes to "
                    f"one of {', '.join(TIME_UNITS)} and one of {', '.join(LENGTH_UNITS)}."
                )
            units = TIME_UNITS[time_unit], LENGTH_UNITS[length_unit]
            limits.check(np.prod(hdf5.dataset(file.id, "names", path).shape), limits.THROWS, "throws", path)
            names = [_text(name) for name in file["names"][()]]
            starts, times, positions = (hdf5.numbers(file.id, key, path) for key in ("starts", "times", "positions"))
            velocities, spins = (
                hdf5.numbers(file.id, key, path) if key in file else _or_nan([None] * len(names))
                for key in ("velocities", "spins")
            )
            # Files without this dataset are older than any other law.
            constant = hdf5.numbers(file.id, "constant_law", path) if "constant_law" in file else np.ones(len(names))
            whole = starts.shape == (len(names) + 1,) and starts[0] == 0 and starts[-1] == len(times) == len(positions)
            whole = whole and constant.shape == (len(names),)
            if not (whole and (np.diff(starts) >= 0).all() and velocities.shape == spins.shape == (len(names), 3)):
                raise ValueError("its datasets do not fit together")
        for number, name in enumerate(names):
            rows = slice(int(starts[number]), int(starts[number + 1]))
            velocity, spin = (None if np.isnan(row).all() else row for row in (velocities[number], spins[number]))
            law = velocity is not None and bool(constant[number])
            yield Track(name, times[rows], positions[rows], frame, *units, "", velocity, spin, constant_law=law)


def _or_nan(vectors: list[Floats | None]) -> Floats:
    return np.array([np.full(3, np.nan) if vector is None else vector for vector in vectors]).reshape(-1, 3)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
