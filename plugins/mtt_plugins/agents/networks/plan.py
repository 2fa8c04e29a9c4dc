"""Operations on fixed arrays, written down once in Python and then run by one compiled kernel.

On networks this small, a Python call for each operation costs as much as the arithmetic, and it needs the GIL, which
the rollout on the other core is using. One kernel also serves every network, so little has to be compiled.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mtt import Floats, Indices, MttError
from mtt_plugins.compiling import compiled
from mtt_plugins.products import multiply

PRODUCT, COPY, RESCALE, TANH, THROUGH_TANH, THROUGH_RELU = range(6)
ALL_ROWS: Any = np.int64(2**62)  # for a plain int, numba would compile `run` once more
_ARRAYS = ("left", "right", "start", "out")
_STEP = np.dtype(
    [(name, np.int64) for name in ("operation", "height", "depth", "width")]
    + [(array + part, np.int64) for array in _ARRAYS for part in ("", "_row", "_column")]  # address; strides, bytes
    + [("number", np.float64)]
)


def buffer(rows: int, columns: int) -> Floats:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    stride = columns + 16 * (columns % 256 == 0)  # rows a power of two apart would compete for a few cache sets
    memory = np.zeros(rows * stride + 16, dtype=np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + rows * stride].reshape(rows, stride)[:, :columns]


class Plan:
    """Takes two-dimensional float32 arrays, whose rows must be contiguous unless it says otherwise, and keeps them."""

    def __init__(self) -> None:
        self._steps: list[tuple[int, dict[str, Floats], float]] = []
        self._is_copy = False

    def product(
        self, left: Floats, right: Floats, out: Floats, start: Floats | None = None, relu: bool = False
    ) -> None:
        """out = start + left @ right, rectified if `relu`. `left` may have any strides, and `start` may be one row."""
        if left.shape[1] != len(right) or out.shape != (len(left), right.shape[1]):
            raise ValueError(f"The shapes of a product do not match: {left.shape}, {right.shape} and {out.shape}.")
        start = np.broadcast_to(np.zeros(out.shape[1], dtype=np.float32) if start is None else start, out.shape)
        self._add(PRODUCT, 0.0 if relu else -math.inf, left=left, right=right, start=start, out=out)

    def copy(self, source: Floats, out: Floats, factor: float = 1.0) -> None:
        """out = factor * source, both with any strides."""
        self._add(COPY, factor, left=np.broadcast_to(source, out.shape), out=out)

    def rescale(self, values: Floats, norm: float) -> None:
        """Give `values` this Frobenius norm, unless all are zero."""
        self._add(RESCALE, norm, out=values)

    def tanh(self, values: Floats) -> None:
        self._add(TANH, 0.0, out=values)

    def through(self, activation: str, outputs: Floats, delta: Floats) -> None:
        """Multiply `delta` by the slope that the activation had where it gave `outputs`."""
        operation = THROUGH_RELU if activation == "relu" else THROUGH_TANH
        self._add(operation, 0.0, right=np.broadcast_to(outputs, delta.shape), out=delta)

    @functools.cached_property
    def table(self) -> Any:
        """The finished plan, for `run`. It holds addresses, and so is valid only while the plan lives."""
        if self._is_copy:
            raise MttError("A copy of an agent can act, but not learn. Build a new one, and give it the state_dict().")
        table = np.zeros(len(self._steps), dtype=_STEP)
        for index, (operation, arrays, number) in enumerate(self._steps):
            (height, width), depth = arrays["out"].shape, arrays["left"].shape[1] if "left" in arrays else 0
            places = [(arrays[n].ctypes.data, *arrays[n].strides) if n in arrays else (0, 0, 0) for n in _ARRAYS]
            table[index] = (operation, height, depth, width, *(value for place in places for value in place), number)
        return table

    def __call__(self) -> None:
        run(self.table, ALL_ROWS)

    def __reduce__(self) -> Any:
        """Copies of arrays no longer share memory as their views did, so a copied plan refuses to run."""
        return Plan, (), {"_is_copy": True}

    def _add(self, operation: int, number: float, **arrays: Floats) -> None:
        for name, array in arrays.items():
            strided = array.strides[1] != 4 and array.shape[1] > 1
            if array.dtype != np.float32 or (strided and name != "left" and operation != COPY):
                raise ValueError("A plan takes float32 arrays with contiguous rows.")
        self._steps.append((operation, arrays, number))


def _pointer_to_floats(_, address):  # type: ignore[no-untyped-def]
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float32)(types.int64), generate


_floats_at: Any = intrinsic(_pointer_to_floats)


# tanh(x) = x P(x^2) / Q(x^2) to float32's precision, with Eigen's coefficients. Unlike libm's, it vectorises.
_TANH_REACH = np.float32(7.90531110763549805)
_P0, _P1, _P2, _P3, _P4, _P5, _P6 = np.array(
    [4.89352456e-3, 6.37261929e-4, 1.48572236e-5, 5.12229709e-8, -8.60467152e-11, 2.00018790e-13, -2.76076848e-16],
    dtype=np.float32,
)
_Q0, _Q1, _Q2, _Q3 = np.array([4.89352519e-3, 2.26843463e-3, 1.18534706e-4, 1.19825839e-6], dtype=np.float32)


@functools.partial(compiled, fastmath={"contract"})
def run(table: Any, rows: int) -> None:
    """Carry out a `Plan.table`, writing no more than the first `rows` rows of each result."""
    for index in range(len(table)):
        step = table[index]
        operation, width, number = step.operation, step.width, np.float32(step.number)
        height = step.height if step.height < rows else rows
        if operation == PRODUCT:
            steps = step.left_row, step.left_column, step.right_row, step.start_row, step.out_row
            multiply((step.left, step.right, step.start, step.out), steps, (height, step.depth, width), number)
            continue
        if operation == RESCALE:
            squares = 1e-30
            for row in range(height):
                out = _floats_at(step.out + row * step.out_row)
                for column in range(width):
                    squares += np.float64(out[column]) * out[column]
            number = np.float32(number / math.sqrt(squares))
        for row in range(height):
            out, right = _floats_at(step.out + row * step.out_row), _floats_at(step.right + row * step.right_row)
            if operation == THROUGH_RELU:
                for column in range(width):
                    out[column] *= np.float32(right[column] > 0.0)
            elif operation == THROUGH_TANH:
                for column in range(width):
                    out[column] *= np.float32(1.0) - right[column] * right[column]
            elif operation == TANH:
                for column in range(width):
                    x = out[column]
                    x = -_TANH_REACH if x < -_TANH_REACH else _TANH_REACH if x > _TANH_REACH else x
                    s = x * x
                    above = _P0 + s * (_P1 + s * (_P2 + s * (_P3 + s * (_P4 + s * (_P5 + s * _P6)))))
                    out[column] = x * above / (_Q0 + s * (_Q1 + s * (_Q2 + s * _Q3)))
            elif operation == RESCALE:
                for column in range(width):
                    out[column] *= number
            else:
                left, left_step, out_step = (
                    _floats_at(step.left + row * step.left_row),
                    step.left_column,
                    step.out_column,
                )
                for column in range(width):
                    out[column * (out_step >> 2)] = number * left[column * (left_step >> 2)]


@compiled
def gather(source: Floats, rows: Indices, out: Floats) -> None:
    """Copy these rows of `source` to the top of `out`."""
    for index in range(len(rows)):
        values, copy = source[rows[index]], out[index]
        for column in range(len(values)):
            copy[column] = values[column]
