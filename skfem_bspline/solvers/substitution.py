"""The compiled loops of forward and backward substitution, for consecutive fronts.

The arguments that describe the factors are those that `eliminate_fronts` leaves; `factors` is the
half with L or with U'. `vectors` has the shape (right-hand sides, unknowns), and changes in place.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic
from numpy import ndarray

from ..runtime import simd
from ..runtime.compiling import Kernel
from ..runtime.simd import Intrinsic
from .front_assembly import scaled
from .packed_products import dot
from .packing import column_start

_CACHE_LINE, _AHEAD = 4, 512
"""The complex entries in a line of the cache, and how many entries ahead they are fetched."""


@Kernel
def substitute_forward(
    pivots: ndarray,
    starts: ndarray,
    unknowns: ndarray,
    factors: ndarray,
    equations: ndarray,
    couplings: ndarray,
    vectors: ndarray,
    shared: ndarray,
) -> None:
    """Apply D^-1 L^-1 to the rows of `vectors`.

    What would be added to the last `shared.shape[1]` unknowns is added to `shared` instead, since
    other threads add to them too.
    """
    first_shared = vectors.shape[1] - shared.shape[1]
    local = np.empty(starts[-1], dtype=vectors.dtype)
    stored = done = 0  # where the current front starts in `factors`, and in `equations`
    for node in range(len(pivots)):
        n = pivots[node]
        front = unknowns[starts[node] : starts[node + 1]]
        order = len(front)
        for rhs in range(len(vectors) if n else 0):
            vector = vectors[rhs]
            for j in range(order):
                local[j] = vector[equations[done + j]] if j < n else 0
            for j in range(n):
                column = factors[stored + column_start(j, order) + 1 :]
                value, below = local[j], local[j + 1 :]
                for i in range(order - j - 1):
                    below[i] -= scaled(column[i], value)
            for j in range(n):
                value = factors[stored + column_start(j, order)] * local[j]
                if j + 1 < n:
                    value += couplings[done + j] * local[j + 1]
                if j > 0:
                    value += couplings[done + j - 1] * local[j - 1]
                vector[front[j]] = value
            for j in range(n, order):
                if front[j] < first_shared:
                    vector[front[j]] += local[j]
                else:
                    shared[rhs, front[j] - first_shared] += local[j]
        stored += column_start(n, order)
        done += n


@intrinsic
def _prefetch(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """Start to fetch array[index] into the cache. The index may lie beyond the array."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        array, index = simd.arguments(context, builder, signature, values)
        pointer, integer = ir.IntType(8).as_pointer(), ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, integer, integer, integer])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        address = builder.bitcast(builder.gep(array.data, [index]), pointer)
        builder.call(prefetch, [address, integer(0), integer(2), integer(1)])  # read, keep, data

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


@Kernel
def substitute_backward(
    pivots: ndarray, starts: ndarray, unknowns: ndarray, factors: ndarray, vectors: ndarray
) -> None:
    """Apply U^-1 to the rows of `vectors`."""
    local = np.empty(starts[-1], dtype=vectors.dtype)
    stored = 0
    for node in range(len(pivots)):
        n = pivots[node]
        front = unknowns[starts[node] : starts[node + 1]]
        order = len(front)
        for rhs in range(len(vectors) if n else 0):
            vector = vectors[rhs]
            for j in range(order):
                local[j] = vector[front[j]]
            # First the terms of the unknowns solved above, in a pass that reads memory forwards.
            for j in range(n):
                start = stored + column_start(j, order)
                # The pass skips the pivots' rows, so the processor would not fetch ahead by itself.
                if rhs == 0:  # later right-hand sides find the front in the cache
                    for i in range(0, order - j, _CACHE_LINE):
                        _prefetch(factors, start + i + _AHEAD)
                column = factors[start + n - j :]
                local[j] -= dot(column, local[n:], order - n)
            for j in range(n - 1, -1, -1):
                local[j] -= dot(
                    factors[stored + column_start(j, order) + 1 :], local[j + 1 :], n - j - 1
                )
                vector[front[j]] = local[j]
        stored += column_start(n, order)
