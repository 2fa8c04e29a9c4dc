"""Numbers that record what is done to them, so that running a formula on them writes it down.

A `Symbol` stands for one value of each arm, and `Symbols` is a numpy array of them. Both work with numpy's operators
and common functions. Whatever needs a symbol's value, such as `float`, raises `TypeError`.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

# numpy's functions, with ONNX's names for them.
ARITHMETIC: dict[Any, str] = {
    **{np.add: "Add", np.subtract: "Sub", np.multiply: "Mul", np.divide: "Div", np.power: "Pow", np.negative: "Neg"},
    **{np.minimum: "Min", np.maximum: "Max", np.absolute: "Abs", np.sign: "Sign", np.floor: "Floor", np.rint: "Round"},
    **{np.sqrt: "Sqrt", np.exp: "Exp", np.log: "Log", np.tanh: "Tanh", np.sin: "Sin", np.cos: "Cos", np.tan: "Tan"},
    **{np.arcsin: "Asin", np.arccos: "Acos", np.arctan: "Atan"},
}
COMPARISONS: dict[Any, str] = {
    **{np.less: "Less", np.less_equal: "LessOrEqual", np.greater: "Greater", np.greater_equal: "GreaterOrEqual"},
    **{np.equal: "Equal", np.isnan: "IsNaN"},
}
LOGIC: dict[Any, str] = {
    **{np.logical_and: "And", np.logical_or: "Or", np.logical_not: "Not"},
    **{np.bitwise_and: "And", np.bitwise_or: "Or", np.invert: "Not"},
}
_OPERATORS = ARITHMETIC | COMPARISONS | LOGIC
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.positive: lambda x: x,
    np.conjugate: lambda x: x,
    np.square: lambda x: x * x,
    np.not_equal: lambda x, y: ~(x == y),
    np.hypot: lambda x, y: np.sqrt(x * x + y * y),
    np.degrees: lambda x: x * (180 / np.pi),
    np.radians: lambda x: x * (np.pi / 180),
    np.arctan2: lambda y, x: where(
        x == 0, np.sign(y) * np.pi / 2, np.arctan(np.divide(y, x)) + where(x < 0, where(y < 0, -np.pi, np.pi), 0.0)
    ),
}

# The conditions that an `if` has been told the outcome of; see tracing.py.
decided: ContextVar[dict["Symbol", bool]] = ContextVar("decided")


class Undecided(BaseException):
    """An `if` has met a symbol, which is the argument. It is no `Exception`, so that a formula cannot catch it."""


class Record:
    """All symbols of one formula, in the order of their making. The same operation gives the same symbol again."""

    def __init__(self) -> None:
        self.symbols: dict[Any, Symbol] = {}

    def symbol(self, operator: str, *operands: Any) -> "Symbol":
        key = (operator, *((id(each),) if isinstance(each, Symbol) else each for each in operands))
        if key not in self.symbols:
            self.symbols[key] = Symbol(self, operator, operands)
        return self.symbols[key]

    def columns(self, name: str, count: int) -> "Symbols":
        """Return the (1, count) columns of the graph's value `name`."""
        return symbols([[self.symbol("Column", name, index, count) for index in range(count)]])


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    __hash__ = object.__hash__

    def __init__(self, record: Record, operator: str, operands: tuple[Any, ...]) -> None:
        self.record, self.operator, self.operands = record, operator, operands

    def __bool__(self) -> bool:
        if self not in decided.get():
            raise Undecided(self)
        return decided.get()[self]

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, np.ndarray) for each in inputs):
            return _on_arrays(function, method, *inputs, **options)
        return apply(function, *inputs)

    def __getattr__(self, name: str) -> Any:
        """On a plain array of objects, `np.sqrt` calls each one's method `sqrt`."""
        if not isinstance(function := vars(np).get(name), np.ufunc):
            raise AttributeError(name)
        return functools.partial(apply, function, self)


class Symbols(np.ndarray):
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return _on_arrays(ufunc, method, *inputs, **kwargs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where:
            return symbols(np.frompyfunc(where, 3, 1)(*map(_plain, arguments)))
        if options.get("dtype") is not None:
            options = {**options, "dtype": object}
        result = super().__array_function__(function, types, arguments, options)
        return symbols(result) if isinstance(result, np.ndarray) else result

    def astype(self, kind: Any, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        if np.dtype(kind).kind != "f":
            raise TypeError(f"it converts values to {np.dtype(kind)}")
        return self.copy()


def symbols(values: Any) -> Symbols:
    return np.asarray(values, dtype=object).view(Symbols)


def apply(function: np.ufunc, *operands: Any) -> Any:
    """Return what `function` gives for single values: a number if all of them are numbers, and else a symbol."""
    record = next((each.record for each in operands if isinstance(each, Symbol)), None)
    if record is None:
        return function(*operands)
    if function in _COMPOSED:
        return _COMPOSED[function](*operands)
    if function.__name__ == "clip":
        return apply(np.minimum, apply(np.maximum, *operands[:2]), operands[2])
    if function not in _OPERATORS:
        raise TypeError(f"it uses np.{function.__name__}")
    operator, given = _OPERATORS[function], [each if isinstance(each, Symbol) else float(each) for each in operands]
    # Each operation costs the runtime about as much as a small matrix product, and a mount is mostly zeros and ones.
    first, last = (None if isinstance(each, Symbol) else each for each in (given[0], given[-1]))
    if (operator, first) in (("Mul", 0), ("Div", 0)) or (operator, last) == ("Mul", 0):
        return 0.0
    if (operator, first) in (("Add", 0), ("Mul", 1)):
        return given[-1]
    if (operator, last) in (("Add", 0), ("Sub", 0), ("Mul", 1), ("Div", 1)):
        return given[0]
    if (operator, last) == ("Pow", 2):
        return record.symbol("Mul", given[0], given[0])
    inner: Any = given[0]
    if operator == "Min" and last is not None and inner.operator == "Max" and isinstance(inner.operands[1], float):
        return record.symbol("Clip", *inner.operands, last)
    return record.symbol(operator, *given)


def where(condition: Any, yes: Any, no: Any) -> Any:
    if not isinstance(condition, Symbol):
        return yes if condition else no
    yes, no = (each if isinstance(each, Symbol) else float(each) for each in (yes, no))
    same = yes is no or (isinstance(yes, float) and isinstance(no, float) and yes == no)
    return yes if same else condition.record.symbol("Where", condition, yes, no)


def _on_arrays(function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    (out,) = options.pop("out", (None,))
    options.pop("dtype", None)
    each: Any = (
        function if function is np.matmul else np.frompyfunc(functools.partial(apply, function), function.nin, 1)
    )
    result = getattr(each, method)(*map(_plain, inputs), **options)
    if isinstance(out, np.ndarray):
        out[...] = result
        return out
    return symbols(result) if isinstance(result, np.ndarray) else result


def _plain(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=object)
