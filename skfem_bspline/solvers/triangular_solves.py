"""The triangular solves of one packed front, for a block of right-hand sides.

A block is flat, and stored row by row. Its `width` is one column, or as many as fill a vector of
`runtime/simd.py`. One column is vectorised along itself. Several are vectorised along their rows,
so that each factor is read once for all.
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
from ..runtime.compiling import inlined
from ..runtime.simd import Intrinsic
from .front_assembly import scaled
from .packed_products import dot
from .packing import column_start

_CACHE_LINE, _AHEAD = 4, 512
"""The complex entries in a line of the cache, and how many entries ahead they are fetched."""


def _parts(builder: ir.IRBuilder, array: ir.Value, index: ir.Value, count: int) -> list[ir.Value]:
    """Return array[index] as `count` real numbers: itself, or its real and imaginary part."""
    first = builder.bitcast(builder.gep(array.data, [index]), ir.DoubleType().as_pointer())
    return [builder.load(builder.gep(first, [index.type(part)])) for part in range(count)]


@intrinsic
def _subtract_multiples(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """block[start + i] -= factors[entry + i] block[j], for i < count and rows that are vectors.

    The arguments are (block, j, factors, entry, start, count).
    """
    parts = 2 if isinstance(argument_types[2].dtype, types.Complex) else 1

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        block, j, factors, entry, start, count = simd.arguments(context, builder, signature, values)
        negated = builder.fneg(simd.load(builder, simd.row_address(builder, block.data, j)))
        sources = [negated, simd.times_i(builder, negated)]
        total = simd.new_sum(builder)
        with cgutils.for_range(builder, count) as loop:
            row = simd.row_address(builder, block.data, builder.add(start, loop.index))
            builder.store(simd.load(builder, row), total)
            for weight, source in zip(
                _parts(builder, factors, builder.add(entry, loop.index), parts), sources
            ):
                simd.add_multiple(builder, total, weight, source)
            simd.store(builder, builder.load(total), row)

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


@intrinsic
def _subtract_sum(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """block[j] -= the sum of factors[entry + i] block[start + i] over i < count.

    The arguments are (block, j, factors, entry, start, count), and the rows are vectors.
    """
    parts = 2 if isinstance(argument_types[2].dtype, types.Complex) else 1

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        block, j, factors, entry, start, count = simd.arguments(context, builder, signature, values)
        index = count.type
        # The terms with even and with odd i go to separate sums, which the processor adds up in
        # parallel; with one sum, each addition would wait for the one before.
        even, odd = ([simd.new_sum(builder) for _ in range(parts)] for _ in range(2))

        def add_term(sums: list[ir.Value], i: ir.Value) -> None:
            row = simd.load(builder, simd.row_address(builder, block.data, builder.add(start, i)))
            for total, weight in zip(sums, _parts(builder, factors, builder.add(entry, i), parts)):
                simd.add_multiple(builder, total, weight, row)

        last = builder.sub(count, index(1))
        with cgutils.for_range_slice(builder, index(0), last, index(2)) as (i, _):
            add_term(even, i)
            add_term(odd, builder.add(i, index(1)))
        with builder.if_then(builder.trunc(count, ir.IntType(1))):  # the count is odd
            add_term(even, last)
        change, *imaginary = (builder.fadd(*map(builder.load, pair)) for pair in zip(even, odd))
        if imaginary:
            change = builder.fadd(change, simd.times_i(builder, imaginary[0]))
        row = simd.row_address(builder, block.data, j)
        simd.store(builder, builder.fsub(simd.load(builder, row), change), row)

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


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


@inlined
def new_block(rows: int, vectors: ndarray) -> tuple[ndarray, int]:
    """Return an empty block for the columns of `vectors`, and its width."""
    width = 1 if vectors.shape[1] == 1 else simd.LANES * 8 // vectors.itemsize
    return np.empty(rows * width, dtype=vectors.dtype), width


@inlined
def solve_lower(
    factors: ndarray, stored: int, n: int, order: int, block: ndarray, width: int
) -> None:
    """Apply L^-1 to a block, for the n unit columns of L that begin at `factors[stored]`."""
    for j in range(n):
        entry = stored + column_start(j, order) + 1
        if width > 1:
            _subtract_multiples(block, j, factors, entry, j + 1, order - j - 1)
        else:
            column, value, below = factors[entry:], block[j], block[j + 1 :]
            for i in range(order - j - 1):
                below[i] -= scaled(column[i], value)


@inlined
def solve_upper(
    factors: ndarray, stored: int, n: int, order: int, block: ndarray, width: int, is_uncached: bool
) -> None:
    """Solve for the first n rows of a block, given the others and the n unit columns of U'."""
    # First the terms of the rows that are known, in a pass that reads memory forwards.
    for j in range(n):
        entry = stored + column_start(j, order)
        if is_uncached:  # the pass skips the pivots' rows, so the processor would not fetch ahead
            for i in range(0, order - j, _CACHE_LINE):
                _prefetch(factors, entry + i + _AHEAD)
        if width > 1:
            _subtract_sum(block, j, factors, entry + n - j, n, order - n)
        else:
            block[j] -= dot(factors[entry + n - j :], block[n:], order - n)
    for j in range(n - 1, -1, -1):
        entry = stored + column_start(j, order) + 1
        if width > 1:
            _subtract_sum(block, j, factors, entry, j + 1, n - j - 1)
        else:
            block[j] -= dot(factors[entry:], block[j + 1 :], n - j - 1)
