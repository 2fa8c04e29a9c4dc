"""One way to compile kernels with numba, cached on disk so that only the first run pays."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# numba notices a change only in the file that defines a kernel, not in the kernels that it calls. So the cache is
# keyed on the files whose kernels are called from other files. List a file here when it becomes one.
_SHARED_KERNELS = ("ball/flight.py", "ball_sources/contact.py", "robots/kinematics.py")


def _cache_folder() -> str:
    sources = b"".join((Path(__file__).parent / name).read_bytes() for name in _SHARED_KERNELS)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return str(Path(numba.config.CACHE_DIR or Path(user_cache, "mtt"), hashlib.sha256(sources).hexdigest()[:12]))


_CACHE_FOLDER = _cache_folder()


def compiled(function: Function, **options: Any) -> Function:
    """Compile `function` at its first call. It releases the GIL, and dividing by zero gives inf as in numpy."""
    others_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_FOLDER
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = others_folder


def inlined(function: Function) -> Function:
    """Compile `function` into its callers. A call that passes arrays otherwise costs more than a short body."""
    return compiled(function, inline="always")
