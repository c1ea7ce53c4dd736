"""Products of the small matrices that make one meter's forecast.

BLAS copies both matrices before it multiplies, which at these sizes takes as long as the arithmetic. Here a
tile of the result stays in vector registers. Each number is summed in one order, whatever the batch.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from forecasting.arrays import Singles
from forecasting.kernels import kernel

# A day's slots are one or two tiles wide. A tile has as many rows as the processor's registers hold.
_TILE_COLUMNS, _LANES = 48, 16
_TILE_ROWS = 6 if binding.get_host_cpu_features().get("avx512f") else 2


def product(left: Singles, right: Singles, least: float = -np.inf) -> Singles:
    """`np.maximum(left @ right, least)`, for a matrix or a stack of them on each side, of whole days' slots.

    >>> product(np.ones((2, 3, 4), np.float32), np.ones((4, 48), np.float32))[..., 0]
    array([[4., 4., 4.],
           [4., 4., 4.]], dtype=float32)
    """
    lefts = np.ascontiguousarray(left if left.ndim == 3 else left[None], np.float32)
    rights = np.ascontiguousarray(right if right.ndim == 3 else right[None], np.float32)
    (count, rows, depth), (others, lines, columns) = lefts.shape, rights.shape
    if depth != lines or columns % _TILE_COLUMNS or (count != others and 1 not in (count, others)):
        raise ValueError(f"cannot multiply {left.shape} by {right.shape} in tiles of {_TILE_COLUMNS} columns")
    results = np.empty((others if count == 1 else count, rows, columns), np.float32)
    _multiply(lefts, rights, np.float32(least), results)
    return results


@kernel
def _multiply(lefts: Singles, rights: Singles, least: np.float32, results: Singles) -> None:
    for index in range(len(results)):
        left, right, result = lefts[index % len(lefts)], rights[index % len(rights)], results[index]
        for column in range(0, right.shape[1], _TILE_COLUMNS):
            for row in range(0, len(left), _TILE_ROWS):
                _fill_tile(left, right, result, least, row, column)


def _tile_code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Numba has no vector type, so this writes LLVM's. Past the last row, a tile repeats that row."""
    left, right, result = (
        context.make_array(kind)(context, builder, each)
        for kind, each in zip(signature.args[:3], arguments, strict=False)
    )
    least, first_row, column = arguments[3:]
    (count, depth), (_, width) = (cgutils.unpack_tuple(builder, each.shape) for each in (left, right))
    vector, lanes = (ir.VectorType(kind, _LANES) for kind in (ir.FloatType(), ir.IntType(32)))

    def place(matrix: Any, row: Any, length: Any, offset: Any, kind: Any) -> Any:
        pointer = builder.gep(matrix.data, [builder.add(builder.mul(row, length), offset)])
        return builder.bitcast(pointer, kind.as_pointer())

    def repeated(number: Any) -> Any:
        first = builder.insert_element(vector(None), number, lanes.element(0))
        return builder.shuffle_vector(first, first, lanes(None))

    last_row = builder.sub(count, count.type(1))
    rows = [builder.add(first_row, count.type(each)) for each in range(_TILE_ROWS)]
    rows = [builder.select(builder.icmp_signed("<", each, count), each, last_row) for each in rows]
    columns = [builder.add(column, count.type(each)) for each in range(0, _TILE_COLUMNS, _LANES)]
    sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in columns] for _ in rows]
    with cgutils.for_range(builder, depth) as loop:
        line = [builder.load(place(right, loop.index, width, each, vector), align=4) for each in columns]
        for row, totals in zip(rows, sums, strict=True):
            weight = repeated(builder.load(place(left, row, depth, loop.index, vector.element)))
            for part, total in zip(line, totals, strict=True):
                term = builder.fmul(weight, part, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    floor = repeated(least)
    for row, totals in zip(rows, sums, strict=True):
        for each, value in zip(columns, map(builder.load, totals), strict=True):
            value = builder.select(builder.fcmp_ordered("<", value, floor), floor, value)
            builder.store(value, place(result, row, width, each, vector), align=4)


def _typed_tile(_: Any, left: Any, right: Any, result: Any, least: Any, row: Any, column: Any) -> Any:
    return types.void(left, right, result, least, types.intp, types.intp), _tile_code


_fill_tile: Any = intrinsic(_typed_tile)
