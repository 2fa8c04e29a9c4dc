"""Run the very code that training runs, numba's kernels included, on symbols.

So an observation part has one definition. Where the code branches on a symbol, both ways are followed, and their
results are joined by `where` at the end of that function. Ways multiply within a function, so keep functions short.
"""

import builtins
import functools
import math
from collections.abc import Callable
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np
from numba.extending import is_jitted

from mtt_plugins.tools.export.symbols import Symbol, Undecided, apply, decided, symbols, where

MOST_WAYS = 256  # through one function


def traced(function: Any) -> Callable[..., Any]:
    """Return a function, method or kernel that takes symbols, as do the kernels and its module's functions in it."""
    if isinstance(function, MethodType):
        return functools.partial(traced(function.__func__), function.__self__)
    plain = function.py_func if is_jitted(function) else function
    return functools.partial(_every_way, _with_stand_ins(plain) if isinstance(plain, FunctionType) else plain)


def _with_stand_ins(function: FunctionType) -> Callable[..., Any]:
    @functools.cache  # not before the first call, since functions may name each other
    def rebuilt() -> FunctionType:
        names = {name: _stand_in(value, function.__module__) for name, value in function.__globals__.items()}
        names["__builtins__"] = vars(builtins) | _BUILTINS
        copy = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy

    return lambda *arguments, **options: rebuilt()(*arguments, **options)


def _stand_in(value: Any, module: str) -> Any:
    if is_jitted(value) or (isinstance(value, FunctionType) and value.__module__ == module):
        return traced(value)
    return _MATH if value is math else _NUMPY if value is np else value


def _every_way(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    # A kernel may write its results into these.
    arrays = [each for each in arguments if isinstance(each, np.ndarray) and each.dtype == object]
    before, ways = _copied(arrays), iter(range(2 * MOST_WAYS))

    def write(values: Any) -> None:
        for array, value in zip(arrays, values, strict=True):
            array[...] = value

    def follow(decisions: dict[Symbol, bool]) -> Any:
        if next(ways, None) is None:
            raise TypeError(f"one of its functions branches in more than {MOST_WAYS} ways")
        write(before)
        outer = decided.set(decisions)
        try:
            return _copied((function(*arguments, **options), arrays))
        except Undecided as fork:
            (condition,) = fork.args
        finally:
            decided.reset(outer)
        return _joined(condition, follow(decisions | {condition: True}), follow(decisions | {condition: False}))

    result, after = follow({})
    write(after)
    return result


def _copied(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_copied, value))
    return value.copy() if isinstance(value, np.ndarray) else value


def _joined(condition: Symbol, yes: Any, no: Any) -> Any:
    if yes is no:
        return yes
    if isinstance(yes, tuple | list):
        return tuple(_joined(condition, *pair) for pair in zip(yes, no, strict=True))
    return np.where(condition, symbols(yes), no) if isinstance(yes, np.ndarray) else where(condition, yes, no)


def _extreme(function: np.ufunc, usual: Callable[..., Any]) -> Callable[..., Any]:
    def extreme(*values: Any, **options: Any) -> Any:
        if any(isinstance(value, Symbol) for value in values):
            return functools.reduce(functools.partial(apply, function), values)
        return usual(*values, **options)

    return extreme


class _Numpy:
    """numpy, whose new arrays of floats can hold symbols."""

    def __getattr__(self, name: str) -> Any:
        if name in ("zeros", "empty", "ones", "full", "array", "asarray"):
            return functools.partial(self._new, np.zeros if name == "empty" else getattr(np, name))
        return getattr(np, name)

    def _new(self, make: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            array = make(*arguments, **options)
        except TypeError:  # symbols were to become floats
            return symbols(arguments[0])
        return symbols(array) if array.dtype.kind in "fO" else array


_BUILTINS = {"min": _extreme(np.minimum, min), "max": _extreme(np.maximum, max)}
_IN_NUMPY = {"fabs": "absolute", "pow": "power"}
_MATH = SimpleNamespace(
    **vars(math)
    | {
        name: functools.partial(apply, getattr(np, _IN_NUMPY.get(name, name)))
        for name in "sqrt exp log tanh sin cos tan asin acos atan atan2 hypot isnan degrees radians fabs pow".split()  # noqa: SIM905
    }
)
_NUMPY = _Numpy()
