"""Write a file for `torch.load` without importing torch, which costs a run over a second and 200 MB.

Such a file is a zip archive: a pickle that refers to each tensor's values by a key, and those values. A test loads it.
"""

import io
import math
import pickle
import sys
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_STORAGES = {
    "float64": "Double", "float32": "Float", "float16": "Half", "bool": "Bool",
    "int64": "Long", "int32": "Int", "int16": "Short", "int8": "Char", "uint8": "Byte",
}  # fmt: skip


class _NeedsTorchError(TypeError):
    """The content holds something that only `torch.save` can write, such as a tensor of torch's own."""


def save_for_torch(content: Any, file: IO[bytes]) -> None:
    """Do as `torch.save`, with each numpy array in the nested dicts, lists and tuples as a tensor."""
    arrays: list[NDArray[Any]] = []
    try:
        pickled = b"".join([pickle.PROTO, b"\x02", *_opcodes(content, arrays), pickle.STOP])
    except _NeedsTorchError:
        import torch

        return torch.save(_with_tensors(content, torch.from_numpy), file)
    records = {"data.pkl": pickled, "byteorder": sys.byteorder.encode(), "version": b"3\n"}
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in records.items():
            archive.writestr(zipfile.ZipInfo(f"archive/{name}"), data)
        for key, array in enumerate(arrays):
            archive.writestr(zipfile.ZipInfo(f"archive/data/{key}"), array.tobytes())


def _with_tensors(value: Any, convert: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _with_tensors(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_with_tensors(item, convert) for item in value)
    return convert(np.array(value)) if isinstance(value, np.ndarray) else value


def _opcodes(value: Any, arrays: list[NDArray[Any]]) -> Iterator[bytes]:
    """Pickle by hand, since the pickle module imports whatever it is asked to name."""

    def each(*items: Any) -> Iterator[bytes]:
        for item in items:
            yield from _opcodes(item, arrays)

    if type(value) is dict:
        yield from (
            pickle.EMPTY_DICT,
            pickle.MARK,
            *each(*(x for pair in value.items() for x in pair)),
            pickle.SETITEMS,
        )
    elif type(value) is list:
        yield from (pickle.EMPTY_LIST, pickle.MARK, *each(*value), pickle.APPENDS)
    elif type(value) is tuple:
        yield from (pickle.MARK, *each(*value), pickle.TUPLE)
    elif value is None or type(value) in (bool, int, float, str):
        written = io.BytesIO()
        pickler = pickle.Pickler(written, protocol=2)
        pickler.fast = True  # no memo
        pickler.dump(value)
        yield written.getvalue()[2:-1]  # without the protocol and the stop
    elif isinstance(value, np.ndarray) and value.dtype.name in _STORAGES and value.dtype.isnative:
        key, strides = str(len(arrays)), tuple(math.prod(value.shape[axis + 1 :]) for axis in range(value.ndim))
        arrays.append(value)
        storage = pickle.GLOBAL + f"torch\n{_STORAGES[value.dtype.name]}Storage\n".encode()
        yield from (pickle.GLOBAL, b"torch._utils\n_rebuild_tensor_v2\n", pickle.MARK)
        yield from (pickle.MARK, *each("storage"), storage, *each(key, "cpu", value.size), pickle.TUPLE)
        yield from (pickle.BINPERSID, *each(0, value.shape, strides, False))  # the offset, and no gradient
        yield from (pickle.GLOBAL, b"collections\nOrderedDict\n", pickle.EMPTY_TUPLE, pickle.REDUCE)  # no hooks
        yield from (pickle.TUPLE, pickle.REDUCE)
    else:
        raise _NeedsTorchError
