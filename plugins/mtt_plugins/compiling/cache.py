"""Compiled kernels on disk."""

import fcntl
import functools
import hashlib
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

import mtt

_CHECKSUM_BYTES = hashlib.sha256().digest_size
LONGEST_WAIT_S = 60.0  # for a kernel that another process compiles; that one may have been suspended

on_missing_kernel: list[Callable[[], None]] = []  # each is called before a kernel is compiled


class KernelCache(NullCache):
    """A file for each compiled kernel, named after all that its code depends on. Any fault costs only the compiling.

    numba's own cache numbers its files in an index, so jobs that start together can get each other's code. It also
    misses a change in a file that a kernel calls into, and runs a damaged file.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options
        self.claim = ExitStack()  # the kernel closes this once it has been compiled, or has failed to be

    @property
    def _has_source(self) -> bool:
        """Without a file, as in a notebook, a kernel cannot be known again."""
        return Path(getattr(sys.modules.get(self._function.__module__), "__file__", None) or "").is_file()

    def load_overload(self, signature: Any, target_context: Any) -> CompileResult | None:
        rtsys.initialize(target_context)  # all that loading needs; the rest of the compiler is slow to import
        if not self._has_source:
            return None
        name = self._file_name(signature, target_context.codegen())
        if (result := _load(name, target_context)) is not None:
            return result
        _tell_of_compiling()
        target_context.refresh()  # so that a callback's helpers inherit the compiler's tables
        for callback in tuple(on_missing_kernel):
            callback()
        self._wait_for_turn(name)
        return _load(name, target_context)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals or not self._has_source:
            return  # the first holds this process's addresses
        code = dumps(result._reduce())
        for folder in _folders():
            with suppress(OSError):
                name = self._file_name(signature, result.codegen)
                folder.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(_checksum(name, code) + code)  # half a file fails its checksum
                return
        _warn_of_no_cache()

    def _wait_for_turn(self, name: str) -> None:
        """Of the processes that need a kernel at the same time, one compiles it, and the others load it."""
        deadline, folder = time.monotonic() + LONGEST_WAIT_S, _folders()[0]
        with suppress(OSError):  # such as a file system without locks
            folder.mkdir(parents=True, exist_ok=True)
            file = self.claim.enter_context((folder / name).open("ab"))
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                time.sleep(0.01)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        digest = _sources(function.__module__).copy()
        processor, line = codegen.magic_tuple(), function.__code__.co_firstlineno
        digest.update(repr((line, signature, self._options, processor, bool(numba.config.BOUNDSCHECK))).encode())
        digest.update(dumps([cell.cell_contents for cell in function.__closure__ or ()]))
        return f"{function.__module__}.{function.__name__}-{digest.hexdigest()[:24]}"


def _load(name: str, target_context: Any) -> CompileResult | None:
    for folder in _folders():
        with suppress(Exception):
            content = (folder / name).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(name, code):
                return CompileResult._rebuild(target_context, *pickle.loads(code))
    return None


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _folders() -> list[Path]:
    """Return where kernels are kept: in the user's cache or, where that cannot be written, in the installation."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    homes = [numba.config.CACHE_DIR or Path(user_cache, "mtt"), Path(__file__).with_name("__pycache__")]
    return [Path(home, "kernels") for home in homes]


@functools.cache
def _tell_of_compiling() -> None:
    mtt.log.info("Compiling for this processor. Only a first run waits for that.")


@functools.cache
def _warn_of_no_cache() -> None:
    mtt.log.warning(
        f"{_folders()[0]} cannot be written, so every run compiles its kernels anew. "
        "Free some space there, or set NUMBA_CACHE_DIR to another folder."
    )


@functools.cache
def _sources(module: str) -> Any:
    """Return a hash of the compiler, of the files that `module`'s kernels can call into, and of their constants."""
    digest = hashlib.sha256(repr((sys.version, numba.__version__, np.__version__)).encode())
    for name in sorted(_kernel_modules(module, {module})):
        digest.update(Path(sys.modules[name].__file__ or "").read_bytes())
        for key, value in vars(sys.modules[name]).items():  # imported ones too, since numba compiles them in
            if key.isupper() and isinstance(value, int | float | np.ndarray):
                digest.update(np.asarray(value).tobytes())
    digest.update(repr((mtt.STEP_S, mtt.JOINTS, mtt.MUSCLES)).encode())
    return digest


def _kernel_modules(module: str, found: set[str]) -> set[str]:
    """Add to `found` the modules whose kernels `module` has imported, directly or through one another."""
    for value in list(vars(sys.modules[module]).values()):
        name = value.__module__ if numba.extending.is_jitted(value) else None
        if isinstance(value, ModuleType) and value.__name__.startswith("mtt_plugins."):
            name = value.__name__
        if name is not None and name not in found:
            found.add(name)
            _kernel_modules(name, found)
    return found
