"""Products of thin float32 matrices, with the bias and the ReLU folded in.

BLAS first copies both operands into its own layout, and needs further passes for bias and ReLU; on 64 columns that
shows. These kernels keep a tile of the result in registers and read the operands where they lie, with the widest
vectors that the processor has. Widths that are no multiple of 8 go to BLAS.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from mtt import Floats
from mtt_plugins.compiling import compiled

_FEATURES = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
# A tile must fit the registers: 32 of 16 lanes with AVX-512, otherwise 16 of 8.
LANES, WIDE_VECTORS = (16, 4) if "+avx512f" in _FEATURES else (8, 2)
WIDE, WIDE_ROWS = LANES * WIDE_VECTORS, 4
NARROW, NARROW_ROWS = 8, 8
DEPTH_BLOCK = 96  # rows of the right operand that stay in the first-level cache


def product(left: Floats, right: Floats, out: Floats, bias: Floats | None = None, rectify: bool = False) -> None:
    """Write left @ right + bias into `out`, then max(out, 0) if `rectify`.

    `left` is (M, K) with any strides, such as a transpose; `right`, (K, N), and `out`, (M, N), are C-contiguous.
    """
    if right.shape[1] % NARROW == 0:
        _product(left, right, out, _NO_BIAS if bias is None else bias, np.float32(0.0 if rectify else -np.inf))
        return
    np.matmul(left, right, out=out)
    if bias is not None:
        out += bias
    if rectify:
        np.maximum(out, 0.0, out=out)


_NO_BIAS = np.zeros(0, dtype=np.float32)


def _tile(rows: int, vectors: int, lanes: int) -> Any:
    """Return a kernel for one tile: out = max(start + left @ right, floor). numba alone cannot keep it in registers.

    The kernel takes addresses and strides in bytes. `right` and `out` share their row stride.
    """

    @intrinsic
    def tile(_, left, left_row, left_column, right, out, stride, start, start_row, depth, floor):  # type: ignore[no-untyped-def]
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            left, left_row, left_column, right, out, stride, start, start_row, depth, floor = arguments
            vector = ir.VectorType(ir.FloatType(), lanes)
            kind = ir.FunctionType(vector, [vector] * 3)
            multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{lanes}f32")

            def moved(address: Any, count: Any, step: Any) -> Any:
                return builder.add(address, builder.mul(step.type(count) if isinstance(count, int) else count, step))

            def vector_at(address: Any, index: int) -> Any:
                return builder.inttoptr(builder.add(address, address.type(4 * lanes * index)), vector.as_pointer())

            def spread(value: Any) -> Any:
                first = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
                return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))

            cells = [(row, index) for row in range(rows) for index in range(vectors)]
            sums = {cell: cgutils.alloca_once(builder, vector) for cell in cells}
            for row, index in cells:
                builder.store(builder.load(vector_at(moved(start, row, start_row), index), align=4), sums[row, index])
            with cgutils.for_range(builder, depth) as loop:
                right_row, left_top = moved(right, loop.index, stride), moved(left, loop.index, left_column)
                factors = [builder.load(vector_at(right_row, index), align=4) for index in range(vectors)]
                for row in range(rows):
                    address = builder.inttoptr(moved(left_top, row, left_row), ir.FloatType().as_pointer())
                    value = spread(builder.load(address))
                    for index, factor in enumerate(factors):
                        total = builder.call(multiply_add, [value, factor, builder.load(sums[row, index])])
                        builder.store(total, sums[row, index])
            floors = spread(floor)
            for row, index in cells:
                total = builder.load(sums[row, index])
                total = builder.select(builder.fcmp_ordered("<", total, floors), floors, total)  # keeps a NaN
                builder.store(total, vector_at(moved(out, row, stride), index), align=4)
            return context.get_dummy_value()

        return types.void(*[types.int64] * 9, types.float32), generate

    return tile


_wide_tile, _wide_row = _tile(WIDE_ROWS, WIDE_VECTORS, LANES), _tile(1, WIDE_VECTORS, LANES)
_narrow_tile, _narrow_row = _tile(NARROW_ROWS, 1, NARROW), _tile(1, 1, NARROW)


@compiled
def _product(left: Floats, right: Floats, out: Floats, bias: Floats, floor: np.float32) -> None:
    (height, depth), width = left.shape, right.shape[1]
    if right.shape[0] != depth or out.shape != (height, width) or len(bias) not in (0, width):
        raise ValueError("The shapes of a product do not match.")
    if right.strides != (4 * width, 4) or out.strides != (4 * width, 4) or left.itemsize != 4:
        raise ValueError("A product takes float32 arrays, of which only the left one may be strided.")
    (left_row, left_column), stride = left.strides, 4 * width
    initial = bias if len(bias) else np.zeros(width, dtype=np.float32)
    for first in range(0, depth, DEPTH_BLOCK):
        block = min(DEPTH_BLOCK, depth - first)
        limit = floor if first + block == depth else np.float32(-np.inf)
        column = 0
        while column < width:
            wide, row = width - column >= WIDE, 0
            while row < height:
                a = np.int64(left.ctypes.data) + row * left_row + first * left_column
                b = np.int64(right.ctypes.data) + first * stride + 4 * column
                c = np.int64(out.ctypes.data) + row * stride + 4 * column
                # Later blocks add to what the earlier ones wrote.
                start, start_row = (c, stride) if first else (np.int64(initial.ctypes.data) + 4 * column, 0)
                if wide and height - row >= WIDE_ROWS:
                    _wide_tile(a, left_row, left_column, b, c, stride, start, start_row, block, limit)
                    row += WIDE_ROWS
                elif wide:
                    _wide_row(a, left_row, left_column, b, c, stride, start, start_row, block, limit)
                    row += 1
                elif height - row >= NARROW_ROWS:
                    _narrow_tile(a, left_row, left_column, b, c, stride, start, start_row, block, limit)
                    row += NARROW_ROWS
                else:
                    _narrow_row(a, left_row, left_column, b, c, stride, start, start_row, block, limit)
                    row += 1
            column += WIDE if wide else NARROW


def aligned(shape: tuple[int, ...]) -> Floats:
    """Return an uninitialised float32 array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    memory = np.empty(size + 16, dtype=np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)
