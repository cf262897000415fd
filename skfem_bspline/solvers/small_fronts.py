"""L D L' of a small symmetric front, with its pivots in the order in which they come.

Most of a solve of high degree is in fronts of order 30 to 300. There LAPACK's pivot search and
triangular solve take several times longer than their arithmetic, and an interchange is seldom
needed. With the columns x_p = d_p l_p of L D, the left-looking elimination of n pivots is

    x_j = a_j - sum over p < min(j, n) of x_p x_jp / d_p,    d_j = x_jj,

where the columns j >= n are those of the update. `front_elimination.py` describes the storage.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy import ndarray

from ..runtime import simd
from ..runtime.compiling import compiled
from ..runtime.simd import Intrinsic
from .front_assembly import scaled
from .packing import column_start

LARGEST_PANEL = 40_000
"""The most entries in the pivot columns of a small front. More would not stay in the cache."""
_GROWTH_IN_ORDER = 300.0
"""The most that a pivot may add to the rest of the front, relative to the sizes of the rows."""
_WIDTH = 3
"""The columns that are updated at once. Their sums fill the 16 registers of AVX2."""


@intrinsic
def _subtract_tile(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """columns[target + c, row + i] -= sum_p columns[p, row + i] multipliers[p, c].

    The arguments are (columns, multipliers, row, target, start, stop). The sum is over
    start <= p < stop, c runs to `_WIDTH`, and i over the numbers that fill one vector.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        columns, multipliers, row, target, start, stop = simd.arguments(
            context, builder, signature, values
        )
        index = row.type
        height = builder.extract_value(columns.shape, 1)
        parts = 2 if isinstance(argument_types[0].dtype, types.Complex) else 1
        weights = builder.bitcast(multipliers.data, ir.DoubleType().as_pointer())

        def address(column: ir.Value) -> ir.Value:
            return builder.gep(columns.data, [builder.add(builder.mul(column, height), row)])

        # The real and the imaginary part of a multiplier each have a sum of their own.
        sums = [simd.new_sum(builder) for _ in range(_WIDTH * parts)]
        with cgutils.for_range_slice(builder, start, stop, index(1)) as (p, _):
            vector = simd.load(builder, address(p))
            first_weight = builder.gep(weights, [builder.mul(p, index(len(sums)))])
            for place, total in enumerate(sums):
                weight = builder.load(builder.gep(first_weight, [index(place)]))
                simd.add_multiple(builder, total, weight, vector)
        for c in range(_WIDTH):
            change = builder.load(sums[parts * c])
            if parts == 2:
                change = builder.fadd(change, simd.times_i(builder, builder.load(sums[2 * c + 1])))
            into = address(builder.add(target, index(c)))
            simd.store(builder, builder.fsub(simd.load(builder, into), change), into)

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


@compiled
def _apply_pivots(
    columns: ndarray,
    inverses: ndarray,
    multipliers: ndarray,
    start: int,
    stop: int,
    first: int,
    count: int,
    target: int,
) -> None:
    """Subtract the terms of the pivots start <= p < stop from `count` columns, `_WIDTH` or fewer.

    Those are the front's columns from `first` on, and are held in `columns[target:]`.
    """
    for p in range(np.uint64(start), np.uint64(stop)):
        for c in range(_WIDTH):
            entry = columns[p, np.uint64(first + c)]
            multipliers[p, c] = scaled(inverses[p], entry) if c < count else 0
    order = columns.shape[1] - simd.LANES
    for row in range(first, order, simd.LANES * 8 // columns.itemsize):
        _subtract_tile(columns, multipliers, row, target, np.int64(start), np.int64(stop))


def small_workspace_size(pivots: ndarray, orders: ndarray) -> ndarray:
    """Return the length of `work` that `eliminate_in_order` needs for each front."""
    return (pivots + _WIDTH) * (orders + simd.LANES) + (_WIDTH + 1) * pivots


@compiled
def eliminate_in_order(
    factor: ndarray, update: ndarray, n: int, sizes: ndarray, work: ndarray
) -> bool:
    """Eliminate the n pivots of a packed symmetric front, if that is stable without interchanges.

    Otherwise return False, and leave the front as it was. Pivot j is stable if its growth,
    sum over i > j of |x_ij|^2 / (|d_j| sizes_i), is small; `sizes` are those of all rows.
    """
    order = len(sizes)
    height = order + simd.LANES  # the last vector of a column may reach beyond the front
    inverses = work[:n]
    multipliers = work[n : (_WIDTH + 1) * n].reshape(n, _WIDTH)
    entries = work[(_WIDTH + 1) * n :][: (n + _WIDTH) * height]
    for i in range(len(entries)):
        entries[i] = 0
    columns = entries.reshape(n + _WIDTH, height)
    weights = np.empty(order)
    for i in range(order):
        weights[i] = 1 / sizes[i] if sizes[i] > 0 else 0.0

    for first in range(0, n, _WIDTH):
        stop = min(first + _WIDTH, n)
        for j in range(first, stop):
            source, column = factor[column_start(j, order) :], columns[j, j:]
            for i in range(order - j):
                column[i] = source[i]
        _apply_pivots(columns, inverses, multipliers, 0, first, first, stop - first, first)
        for j in range(first, stop):
            below, below_weights = columns[j, j + 1 :], weights[j + 1 :]
            norm = 0.0
            for i in range(order - j - 1):
                norm += (below[i].real ** 2 + below[i].imag ** 2) * below_weights[i]
            pivot = columns[j, j]
            modulus = max(abs(pivot.real), abs(pivot.imag))
            if not norm < _GROWTH_IN_ORDER * modulus:  # a zero pivot and NaN fail too
                return False
            inverses[j] = 1 / pivot
            if j + 1 < stop:
                _apply_pivots(columns, inverses, multipliers, j, j + 1, j + 1, stop - j - 1, j + 1)

    for j in range(n):
        column, into = columns[j, j:], factor[column_start(j, order) :]
        inverse = inverses[j]
        for i in range(order - j):
            into[i] = scaled(inverse, column[i])
        into[0] = inverse
    # The change of the update goes through the spare columns after the pivots.
    for first in range(n, order, _WIDTH):
        count = min(_WIDTH, order - first)
        _apply_pivots(columns, inverses, multipliers, 0, n, first, count, n)
        for j in range(first, first + count):
            change, into = columns[n + j - first, j:], update[column_start(j - n, order - n) :]
            for i in range(order - j):
                into[i] += change[i]
                change[i] = 0
    return True
