"""The matmul of the twin's small networks, in plain numba.

It sums each row in one order, so an arm's result depends neither on the other arms nor on the number of threads. BLAS
promises neither, and takes over twice as long on matrices this thin.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from mtt import Floats
from mtt_plugins.compiling import compiled

TILE = 16  # columns; four rows of them fit the vector registers


@intrinsic
def _on_the_stack(_: Any) -> Any:
    """Return room for a tile. The compiler keeps it in registers, as it cannot an array that might overlap others."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float32), size=4 * TILE)

    return numba.types.CPointer(numba.float32)(), generate


@functools.partial(compiled, fastmath={"contract"})
def affine(inputs: Floats, weights: Floats, floor: np.float32, outputs: Floats) -> None:
    """outputs = max(inputs @ weights[:-1] + weights[-1], floor), all float32. A NaN stays one."""
    (count, depth), width = inputs.shape, outputs.shape[1]
    sums = numba.carray(_on_the_stack(), (4, TILE))  # type: ignore[call-arg]
    for a in range(0, count, 4):
        b, c, d = min(a + 1, count - 1), min(a + 2, count - 1), min(a + 3, count - 1)
        for tile in range(width // TILE):
            first = np.uint64(tile * TILE)  # unsigned, since a test for a negative index would stop the vectorising
            for lane in range(np.uint64(TILE)):
                sums[0, lane] = sums[1, lane] = sums[2, lane] = sums[3, lane] = weights[depth, first + lane]
            for inner in range(np.uint64(depth)):
                of_a, of_b, of_c, of_d = inputs[a, inner], inputs[b, inner], inputs[c, inner], inputs[d, inner]
                for lane in range(np.uint64(TILE)):
                    weight = weights[inner, first + lane]
                    sums[0, lane] += of_a * weight
                    sums[1, lane] += of_b * weight
                    sums[2, lane] += of_c * weight
                    sums[3, lane] += of_d * weight
            for index, row in enumerate((a, b, c, d)):
                for lane in range(np.uint64(TILE)):
                    outputs[row, first + lane] = floor if sums[index, lane] < floor else sums[index, lane]
    for column in range(width - width % TILE, width):
        for row in range(count):
            total = weights[depth, column]
            for inner in range(depth):
                total += inputs[row, inner] * weights[inner, column]
            outputs[row, column] = floor if total < floor else total
