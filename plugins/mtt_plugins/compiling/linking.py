"""A kernel that another kernel calls is only translated, and is optimised as part of its caller.

numba would also wrap each for Python, optimise it and make its machine code, none of which the caller uses. That is a
third of a first run's wait.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba.core import cgutils, compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic

_OF_A_PART = {"no_compile": True, "no_cpython_wrapper": True}  # the flags in which it differs from a whole kernel


class Whole(JITCodeLibrary):
    """The code of a kernel that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # the passes over the linked module do the rest


class Part(Whole):
    """The code of a kernel that another calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Flags(compiler.Flags):
    """numba looks up every operator under the flags, and compiles `min` and its like anew for flags that differ."""

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flags) and self._values | _OF_A_PART == other._values | _OF_A_PART


class Pipeline(compiler.Compiler):
    """Leaves out the passes for closures, comprehensions and array expressions. Kernels are plain loops."""

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        manager.passes = [each for each in manager.passes if each[0] not in (InlineClosureLikes, NopythonRewrites)]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.flags = Flags(self.state.flags)
        kind = Part if self.state.flags.no_compile else Whole
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        if kind is Whole:
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Kernel(CPUDispatcher):
    _cache: Any

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.claim:
            return super().compile(signature)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What numba takes this for in another kernel."""
        translated = functools.cache(self._translate)

        @intrinsic
        def call(_: Any, *arguments: Any) -> Any:
            part = translated(arguments)

            def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
                context.add_linking_libs([part.library])
                unpacked = cgutils.unpack_tuple(builder, values[0])
                return context.call_internal(builder, part.fndesc, part.signature, unpacked)

            return part.signature.return_type(types.StarArgTuple.from_types(arguments)), generate

        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(call)

    def _translate(self, arguments: tuple[Any, ...]) -> Any:
        flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        return Pipeline(self.typingctx, self.targetctx, None, arguments, None, flags, {}).compile_extra(self.py_func)
