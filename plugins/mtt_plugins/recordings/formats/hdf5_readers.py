"""The lab's HDF5 store and AIMY's files. Both hold `/<group>/<index>/time_stamps`; the positions' name differs."""

from collections.abc import Iterator
from pathlib import Path

from mtt import Track
from mtt_plugins.recordings.formats import hdf5
from mtt_plugins.recordings.formats.samples import velocity_notes

GROUP_FRAMES = {"originals_vel_lowpass": "legacy", "LTT_TRO": "ltt_tro"}  # any other group is in "lab"


class LabStoreReader:
    def recognises(self, path: Path, head: bytes) -> bool:
        return _first_throw_has(b"trajectory", path, head)

    def read(self, path: Path) -> Iterator[Track]:
        with hdf5.opened(path) as file:
            for trail, throw in hdf5.leaves(file, path):
                name, group = "/".join(trail), "/".join(trail[:-1])
                times, positions = (hdf5.numbers(throw, key, f"{path}:{name}") for key in ("time_stamps", "trajectory"))
                yield Track(name, times, positions, GROUP_FRAMES.get(group, "lab"), time_unit_s=None, group=group)


class AimyReader:
    def recognises(self, path: Path, head: bytes) -> bool:
        return _first_throw_has(b"positions", path, head)

    def read(self, path: Path) -> Iterator[Track]:
        with hdf5.opened(path) as file:
            for trail, throw in hdf5.leaves(file, path):
                name, group = "/".join(trail), "/".join(trail[:-1])
                times, positions = (hdf5.numbers(throw, key, f"{path}:{name}") for key in ("time_stamps", "positions"))
                stored = hdf5.numbers(throw, "velocities", path) if throw.links.exists(b"velocities") else None
                notes = velocity_notes(stored) if stored is not None and stored.shape[1:] == (3,) else ()
                yield Track(name, times, positions, "aimy", time_unit_s=None, group=group, notes=notes)


def _first_throw_has(key: bytes, path: Path, head: bytes) -> bool:
    if not hdf5.is_hdf5(head):
        return False
    with hdf5.opened(path) as file:
        if "format" in file.attrs and "version" in file.attrs:  # one of mtt's own
            return False
        first = next(hdf5.leaves(file, path), None)
        return first is not None and first[1].links.exists(key)
