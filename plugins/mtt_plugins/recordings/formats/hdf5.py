"""Careful and quick access to HDF5 files. h5py's low-level calls cost a fifth of its objects."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import mtt
from mtt import Floats
from mtt_plugins.recordings.formats import limits
from mtt_plugins.recordings.formats.files import natural_order


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048, 4096))


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading; whatever the library finds wrong with it becomes a `DataError`."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise mtt.DataError(f"{path} is a damaged HDF5 file: {error}. Restore it, or move it away.") from None


def dataset(group: Any, name: str, where: object) -> Any:
    """Return a low-level dataset of a low-level group, if it lies in this file and within the limits."""
    key = name.encode()
    if not group.links.exists(key) or group.links.get_info(key).type == h5py.h5l.TYPE_EXTERNAL:
        raise mtt.DataError(f"{where} has no dataset {name}. Repair or remove it.")
    found = h5py.h5d.open(group, key)
    shape = found.shape or (0,)
    limits.check(shape[0], limits.SAMPLES, "samples", where)
    if len(shape) > 2 or shape[1:] > (9,):
        raise mtt.DataError(f"{where} has {name} of shape {shape}; a row for each sample is due. Repair it.")
    return found


def numbers(group: Any, name: str, where: object) -> Floats:
    """Read a dataset as float64, which also makes unsigned stamps safe to subtract."""
    found = dataset(group, name, where)
    if found.get_type().get_class() not in (h5py.h5t.INTEGER, h5py.h5t.FLOAT):
        raise mtt.DataError(f"{where} has {name} that are not numbers. Repair or remove it.")
    values = np.empty(found.shape or ())
    if values.size:
        found.read(h5py.h5s.ALL, h5py.h5s.ALL, values, h5py.h5t.NATIVE_DOUBLE)
    return values


def leaves(file: h5py.File, path: Path) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the names leading to each low-level group that holds a throw, and that group, in natural order."""
    root = file["/"].id
    _count(root, path, 0)
    return _leaves(root, path, ())


def _leaves(group: Any, path: Path, trail: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    limits.check(len(trail), limits.NESTING, "levels of nesting", path)
    if _is_throw(group):
        yield trail, group
        return
    for name, child in _subgroups(group, path):
        yield from _leaves(child, path, (*trail, name))


def _count(group: Any, path: Path, depth: int) -> int:
    """Refuse too many throws without opening each: a group that has one among its members counts as full of them."""
    limits.check(depth, limits.NESTING, "levels of nesting", path)
    total = 0
    for _, child in _subgroups(group, path):
        if _is_throw(child):
            return int(group.get_num_objs())
        total += _count(child, path, depth + 1)
        limits.check(total, limits.THROWS, "throws", path)
    return max(total, 1)


def _is_throw(group: Any) -> bool:
    return any(group.links.exists(name) for name in (b"time_stamps", b"trajectory", b"positions"))


def _subgroups(group: Any, path: Path) -> Iterator[tuple[str, Any]]:
    limits.check(group.get_num_objs(), limits.THROWS, "throws", path)
    keys: list[bytes] = []
    group.links.iterate(keys.append)
    names = {key.decode(errors="replace"): key for key in keys}
    for name in sorted(names, key=natural_order):
        if group.links.get_info(names[name]).type == h5py.h5l.TYPE_HARD:
            child = h5py.h5o.open(group, names[name])
            if isinstance(child, h5py.h5g.GroupID):
                yield name, child
