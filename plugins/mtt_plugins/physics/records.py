"""Tables of numbers with named fields: as the kernels take them, and as a checkpoint holds them.

A checkpoint holds an array for each name, so that a field can be added or moved without shifting a saved run.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from mtt import Floats, State

Record: TypeAlias = Any  # one entry of such a table, inside a kernel


def record_type(*names: str) -> np.dtype:
    return np.dtype([(name, float) for name in names], align=True)


def filled(kind: np.dtype, count: int, values: Mapping[str, Any]) -> np.ndarray:
    """Return (count,) records. `values` has one number, or `count` of them, for each field."""
    records = np.zeros(count, kind)
    for name, field in fields(records).items():
        field[:] = values[name]
    return records


def fields(records: np.ndarray) -> dict[str, Floats]:
    """Return a view of each field."""
    return {name: records[name] for name in records.dtype.names or ()}


def columns(table: Floats, names: Sequence[str]) -> dict[str, Floats]:
    """Return a view of each column of a (..., len(names)) table."""
    return dict(zip(names, np.moveaxis(table, -1, 0), strict=True))


def restore(views: State, saved: State) -> None:
    """Copy saved arrays into those of the same name. In a group of fields, one that is newer than the save stays."""
    for name, view in views.items():
        if isinstance(view, dict):
            restore({key: view[key] for key in view if key in saved.get(name, ())}, saved.get(name, {}))
        else:
            view[...] = saved[name]
