"""One way to compile kernels with numba, cached on disk so that only the first run pays."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compile `function` at its first call. It releases the GIL, and dividing by zero gives inf as in numpy."""
    others_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(function.__module__)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = others_folder


def inlined(function: Function) -> Function:
    """Compile `function` into its callers. A call that passes arrays otherwise costs more than a short body."""
    return compiled(function, inline="always")


@functools.cache
def _cache_folder(module: str) -> str:
    """numba notices a change in a kernel's own file only, so the folder's name stands for the files that it calls."""
    digest = hashlib.sha256()
    for name in sorted(_kernel_modules(module, {module}) - {module}):
        digest.update(Path(sys.modules[name].__file__ or "").read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    return str(Path(numba.config.CACHE_DIR or Path(user_cache, "mtt"), digest.hexdigest()[:12]))


def _kernel_modules(module: str, found: set[str]) -> set[str]:
    """Add to `found` the modules whose kernels `module` has imported, directly or through one another."""
    for value in list(vars(sys.modules[module]).values()):
        name = value.__module__ if numba.extending.is_jitted(value) else None
        if isinstance(value, ModuleType) and value.__name__.startswith(f"{__package__}."):
            name = value.__name__
        if name is not None and name not in found:
            found.add(name)
            _kernel_modules(name, found)
    return found
