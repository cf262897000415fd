"""One small sparse matrix times a vector for each of many elements, several elements at a time."""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy import ndarray

from ..runtime import simd
from ..runtime.compiling import Kernel, with_numpy_fallback
from ..runtime.simd import LANES, Intrinsic
from . import numpy_fallbacks

_ROWS_AT_ONCE = 128
"""The rows of the product that are kept in the cache, before they are sorted by element."""


@intrinsic
def _row_product(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """totals[i] = sum(data[e] * lanes[indices[e]] for e in range(start, stop)), in registers.

    The arguments are (data, indices, lanes, totals, i, start, stop).
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        data, indices, lanes, totals, i, start, stop = simd.arguments(
            context, builder, signature, values
        )
        running = simd.new_sum(builder)
        with cgutils.for_range_slice(builder, start, stop, start.type(1)) as (entry, _):
            weight = builder.load(builder.gep(data.data, [entry]))
            row = builder.load(builder.gep(indices.data, [entry]))
            source = simd.row_address(builder, lanes.data, row)
            simd.add_multiple(builder, running, weight, simd.load(builder, source))
        simd.store(builder, builder.load(running), simd.row_address(builder, totals.data, i))

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


@intrinsic
def _add_scaled_rows(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """lanes[target : target + length] += scales * slab[source : source + length].

    The arguments are (lanes, slab, scales, target, source, length), and each row is one vector.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        lanes, slab, scales, target, source, length = simd.arguments(
            context, builder, signature, values
        )
        factors = simd.load(builder, scales.data)
        with cgutils.for_range(builder, length) as loop:
            into = simd.row_address(builder, lanes.data, builder.add(target, loop.index))
            row = simd.load(
                builder, simd.row_address(builder, slab.data, builder.add(source, loop.index))
            )
            total = builder.fadd(simd.load(builder, into), builder.fmul(factors, row))
            simd.store(builder, total, into)

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


@with_numpy_fallback(numpy_fallbacks.mixed_products)
@Kernel
def mixed_products(
    indptr: ndarray,
    indices: ndarray,
    data: ndarray,
    columns: int,
    sources: ndarray,
    copies: ndarray,
    weights: ndarray,
    parts: int,
    result: ndarray,
) -> None:
    """Write S x_e into row e of `result`, for the CSR matrix S with that many `columns`.

    x_e starts as zero, and each row c = (target, source, length) of `copies` adds ::

        x_e[target : target + length] += weights[c, e] * sources[source : source + length, e].

    `parts` is 1 for real `sources` and `result`, and 2 for complex ones, which come as their real
    views. S and the weights are real.
    """
    lanes, slab = np.empty((columns, LANES)), np.zeros((len(sources), LANES))
    totals, scales = np.empty((_ROWS_AT_ONCE, LANES)), np.zeros(LANES)
    for first in range(0, sources.shape[1], LANES):
        count = min(LANES, sources.shape[1] - first)
        for i in range(len(sources)):
            for lane in range(count):
                slab[i, lane] = sources[i, np.uint64(first + lane)]
        lanes[:] = 0
        for copy in range(len(copies)):
            for lane in range(count):
                scales[lane] = weights[copy, (first + lane) // parts]
            _add_scaled_rows(lanes, slab, scales, copies[copy, 0], copies[copy, 1], copies[copy, 2])
        for top in range(0, len(indptr) - 1, _ROWS_AT_ONCE):
            bounds = indptr[top : top + _ROWS_AT_ONCE + 1]
            for row in range(len(bounds) - 1):
                start, stop = np.int64(bounds[row]), np.int64(bounds[row + 1])
                _row_product(data, indices, lanes, totals, row, start, stop)
            for lane in range(0, count, parts):
                into = result[(first + lane) // parts, parts * top :]
                if parts == 1:
                    for row in range(len(bounds) - 1):
                        into[row] = totals[row, lane]
                else:
                    for row in range(len(bounds) - 1):
                        into[2 * row], into[2 * row + 1] = totals[row, lane], totals[row, lane + 1]
