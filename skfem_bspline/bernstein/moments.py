"""Moments against the Bernstein polynomials, from points that differ from cell to cell."""

from collections.abc import Sequence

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
from .evaluation import bernstein_values
from .indices import multi_indices, multinomials, polynomial_count, raised_positions

_AT_ONCE = 6
"""The monomials whose sums are kept in registers together."""


@intrinsic
def _small_product(_typing: object, *argument_types: types.Type) -> Intrinsic:
    """sums[:] = monomials @ weights, for the shapes (`_AT_ONCE`, m) and (m, LANES).

    The arguments are (monomials, weights, sums).
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> None:
        monomials, weights, sums = simd.arguments(context, builder, signature, values)
        count = builder.extract_value(monomials.shape, 1)
        index = count.type
        totals = [simd.new_sum(builder) for _ in range(_AT_ONCE)]
        with cgutils.for_range(builder, count) as loop:
            vector = simd.load(builder, simd.row_address(builder, weights.data, loop.index))
            for row, total in enumerate(totals):
                place = builder.add(builder.mul(index(row), count), loop.index)
                monomial = builder.load(builder.gep(monomials.data, [place]))
                simd.add_multiple(builder, total, monomial, vector)
        for row, total in enumerate(totals):
            into = simd.row_address(builder, sums.data, index(row))
            simd.store(builder, builder.load(total), into)

    return types.void(types.StarArgTuple.from_types(argument_types)), generate


def _sums_from_tables(indices: ndarray, points: ndarray, weights: ndarray, sums: ndarray) -> None:
    """Carry out `_monomial_sums` in NumPy."""
    degree = int(indices[0].sum())
    for cell in range(points.shape[1]):
        sums[..., cell] = weights[:, cell] @ bernstein_values(degree, points[:, cell]).T
    sums /= multinomials(degree, len(points))[:, None]


@with_numpy_fallback(_sums_from_tables)
@Kernel
def _monomial_sums(indices: ndarray, points: ndarray, weights: ndarray, sums: ndarray) -> None:
    """Write sum_q w_q b0^i b1^j ... into `sums` (rows, n, t), for real weights (rows, t, m).

    `indices` has the n multi-indices (i, j, ...) of one degree.
    """
    rows, cells, count = weights.shape
    degree, dim = indices[0, 0], len(points)
    coordinates, powers = np.empty((dim + 1, count)), np.ones((dim + 1, degree + 1, count))
    monomials, totals = np.zeros((_AT_ONCE, count)), np.empty((_AT_ONCE, LANES))
    by_point = np.zeros(((rows - 1) // LANES + 1, count, LANES))  # the rows, a vector at a time
    for cell in range(cells):
        for row in range(rows):
            for q in range(count):
                by_point[row // LANES, q, row % LANES] = weights[row, cell, q]
        coordinates[0] = 1.0
        for axis in range(dim):
            for q in range(count):
                coordinates[axis + 1, q] = points[axis, cell, q]
                coordinates[0, q] -= points[axis, cell, q]
        for vertex in range(dim + 1):
            for exponent in range(degree):
                lower, higher = powers[vertex, exponent], powers[vertex, exponent + 1]
                for q in range(count):
                    higher[q] = lower[q] * coordinates[vertex, q]
        for first in range(0, len(indices), _AT_ONCE):
            height = min(_AT_ONCE, len(indices) - first)
            for a in range(height):
                i, j, k = indices[first + a, 0], indices[first + a, 1], indices[first + a, 2]
                for q in range(count):
                    monomials[a, q] = powers[0, i, q] * powers[1, j, q] * powers[2, k, q]
                for vertex in range(3, dim + 1):
                    for q in range(count):
                        monomials[a, q] *= powers[vertex, indices[first + a, vertex], q]
            for group in range(len(by_point)):
                _small_product(monomials, by_point[group], totals)
                for lane in range(min(LANES, rows - group * LANES)):
                    for a in range(height):
                        sums[group * LANES + lane, first + a, cell] = totals[a, lane]


def bernstein_moments(
    degrees: Sequence[int], points: ndarray, weights: Sequence[ndarray]
) -> list[ndarray]:
    """Return the moments sum_q w_q B_a(x_q), shape (n, t), for each degree and its weights.

    The points x_q have the shape (dim, t, m), for t cells, and each w_q the shape (t, m). Only
    the highest degree is summed. As the b_m sum to 1, a monomial b^a of one degree less is the
    sum of the b^(a + e_m).
    """
    highest, dim = max(degrees), len(points)
    parts = [(w.real, w.imag) if np.iscomplexobj(w) else (w,) for w in weights]
    rows = np.array([part for pair in parts for part in pair], dtype=float, order="C")
    sums = np.empty((len(rows), polynomial_count(highest, dim), points.shape[1]))
    _monomial_sums(multi_indices(highest, dim), np.array(points, order="C"), rows, sums)
    moments, row = [], 0
    for degree, pair in zip(degrees, parts):
        values = sums[row] + 1j * sums[row + 1] if len(pair) == 2 else sums[row]
        for current in range(highest, degree, -1):
            values = values[raised_positions(current, dim)].sum(axis=0)
        moments.append(values * multinomials(degree, dim)[:, None])
        row += len(pair)
    return moments
