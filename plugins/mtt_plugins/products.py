"""Products of thin float32 matrices, with the bias and the ReLU folded in.

BLAS first copies both operands into its own layout, and needs further passes for bias and ReLU; on 64 columns that
shows. These kernels keep a tile of the result in registers and read the operands where they lie, with the widest
vectors that the processor has. They take addresses and check nothing, so their callers must.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from mtt_plugins.compiling import compiled

_FEATURES = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
# A tile must fit the registers: 32 of 16 lanes with AVX-512, otherwise 16 of 8.
LANES, WIDE_VECTORS = (16, 4) if "+avx512f" in _FEATURES else (8, 2)
WIDE, WIDE_ROWS = LANES * WIDE_VECTORS, 6
NARROW, NARROW_ROWS = 8, 8
DEPTH_BLOCK = 128  # rows of the right operand that stay in the first-level cache


def _tile(rows: int, vectors: int, lanes: int) -> Any:
    """Return a kernel for one tile: out = max(start + left @ right, floor). numba alone cannot keep it in registers.

    The kernel takes the four addresses, then the steps in bytes that `multiply` does, then the depth and the width.
    A tile of one vector may be narrower than that vector.
    """

    @intrinsic
    def tile(_, addresses, steps, depth, width, floor):  # type: ignore[no-untyped-def]
        def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
            addresses, steps, depth, width, floor = arguments
            left, right, start, out = cgutils.unpack_tuple(builder, addresses)
            left_row, left_column, right_row, start_row, out_row = cgutils.unpack_tuple(builder, steps)
            vector, int32 = ir.VectorType(ir.FloatType(), lanes), ir.IntType(32)

            def call(name: str, result: Any, *values: Any) -> Any:
                kind = ir.FunctionType(result, [value.type for value in values])
                return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

            def moved(address: Any, count: Any, step: Any) -> Any:
                return builder.add(address, builder.mul(step.type(count) if isinstance(count, int) else count, step))

            def spread(value: Any) -> Any:
                first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, int32(0))
                return builder.shuffle_vector(first, first, ir.VectorType(int32, lanes)(None))

            def at(address: Any, index: int) -> Any:
                return builder.inttoptr(builder.add(address, address.type(4 * lanes * index)), vector.as_pointer())

            lane_numbers = ir.VectorType(int32, lanes)(list(range(lanes)))
            inside = builder.icmp_signed("<", lane_numbers, spread(builder.trunc(width, int32)))

            def load(address: Any, index: int) -> Any:
                if vectors > 1:
                    return builder.load(at(address, index), align=4)
                return call(f"llvm.masked.load.v{lanes}f32.p0", vector, at(address, 0), int32(4), inside, vector(None))

            cells = [(row, index) for row in range(rows) for index in range(vectors)]
            sums = {cell: cgutils.alloca_once(builder, vector) for cell in cells}
            for row, index in cells:
                builder.store(load(moved(start, row, start_row), index), sums[row, index])
            with cgutils.for_range(builder, depth) as loop:
                right_top, left_top = moved(right, loop.index, right_row), moved(left, loop.index, left_column)
                factors = [load(right_top, index) for index in range(vectors)]
                for row in range(rows):
                    address = builder.inttoptr(moved(left_top, row, left_row), ir.FloatType().as_pointer())
                    value = spread(builder.load(address))
                    for index, factor in enumerate(factors):
                        total = call(f"llvm.fmuladd.v{lanes}f32", vector, value, factor, builder.load(sums[row, index]))
                        builder.store(total, sums[row, index])
            floors, results = spread(floor), []
            for row, index in cells:
                total = builder.load(sums[row, index])
                total = builder.select(builder.fcmp_ordered("<", total, floors), floors, total)  # keeps a NaN
                results.append((total, at(moved(out, row, out_row), index)))
            is_whole = cgutils.true_bit if vectors > 1 else builder.icmp_signed(">=", width, width.type(lanes))
            with builder.if_else(is_whole) as (whole, partial):
                with whole:
                    for total, pointer in results:
                        builder.store(total, pointer, align=4)
                with partial:  # a masked store is slow, even if it masks nothing
                    for total, pointer in results if vectors == 1 else ():
                        call(f"llvm.masked.store.v{lanes}f32.p0", ir.VoidType(), total, pointer, int32(4), inside)
            return context.get_dummy_value()

        return types.void(addresses, steps, types.int64, types.int64, types.float32), generate

    return tile


_wide_tile, _wide_four, _wide_row = (_tile(rows, WIDE_VECTORS, LANES) for rows in (WIDE_ROWS, 4, 1))
_narrow_tile, _narrow_row = (_tile(rows, 1, NARROW) for rows in (NARROW_ROWS, 1))


@compiled
def multiply(
    addresses: tuple[int, int, int, int],
    steps: tuple[int, int, int, int, int],
    shape: tuple[int, int, int],
    floor: np.float32,
) -> None:
    """out = max(start + left @ right, floor).

    Args:
        addresses: Of left, right, start and out.
        steps: Bytes to left's next row, to its next column, and to the next row of right, start and out.
        shape: The rows of left, its columns, and the columns of right.
    """
    left, right, start, out = addresses
    left_row, left_column, right_row, start_row, out_row = steps
    height, depth, width = shape
    first = 0
    while first < depth:
        block = DEPTH_BLOCK if depth - first > DEPTH_BLOCK else depth - first
        limit = floor if first + block == depth else np.float32(-np.inf)
        steps = left_row, left_column, right_row, start_row, out_row
        column = 0
        while column < width:
            columns, row = width - column, 0
            while row < height:
                rows = height - row
                corner = (
                    left + row * left_row + first * left_column,
                    right + first * right_row + 4 * column,
                    start + row * start_row + 4 * column,
                    out + row * out_row + 4 * column,
                )
                if columns >= WIDE and rows >= WIDE_ROWS and rows != 8:  # eight rows are two fours
                    _wide_tile(corner, steps, block, columns, limit)
                    row += WIDE_ROWS
                elif columns >= WIDE and rows >= 4:
                    _wide_four(corner, steps, block, columns, limit)
                    row += 4
                elif columns >= WIDE:
                    _wide_row(corner, steps, block, columns, limit)
                    row += 1
                elif rows >= NARROW_ROWS:
                    _narrow_tile(corner, steps, block, columns, limit)
                    row += NARROW_ROWS
                else:
                    _narrow_row(corner, steps, block, columns, limit)
                    row += 1
            column += WIDE if columns >= WIDE else NARROW
        first, start, start_row = first + block, out, out_row  # later blocks add to what the earlier ones wrote
