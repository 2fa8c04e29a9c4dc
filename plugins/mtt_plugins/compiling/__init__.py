"""One way to compile kernels with numba, cached on disk so that only the first run pays."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

import mtt
from mtt_plugins.compiling.cache import KernelCache
from mtt_plugins.compiling.linking import Kernel, Pipeline

Function = TypeVar("Function", bound=Callable[..., Any])
# All are given, since numba would otherwise let a kernel inherit them from whichever caller came first.
_USUAL = {"nogil": True, "error_model": "numpy", "fastmath": False, "forceinline": False, "_nrt": True}

if numba.config.DISABLE_JIT:  # the kernels read records by attribute, which plain numpy cannot
    mtt.log.warning("NUMBA_DISABLE_JIT is ignored, since mtt's kernels only work compiled.")
    os.environ["NUMBA_DISABLE_JIT"] = "0"  # for the processes that this one starts, too
    numba.config.reload_config()


def compiled(function: Function, **options: Any) -> Function:
    """Compile `function` at its first call. It releases the GIL, and dividing by zero gives inf as in numpy.

    Other kernels must pass it all its arguments, by position.
    """
    kernel: Any = Kernel(function, {}, {"nopython": True, "no_cfunc_wrapper": True} | _USUAL | options, Pipeline)
    kernel._cache = KernelCache(function, options)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Compile `function` into its callers. A call that passes arrays otherwise costs more than a short body.

    It counts no references, so it can neither make an array nor return one.
    """
    return compiled(function, forceinline=True, _nrt=False)
