"""The compiled loops of forward and backward substitution, for consecutive fronts.

The arguments that describe the factors are those that `eliminate_fronts` leaves; `factors` is the
half with L or with U'. `vectors` has the shape (right-hand sides, unknowns), and changes in place.
"""

from collections.abc import Callable

import numpy as np
from numba import types
from numba.extending import overload
from numpy import ndarray

from ..runtime.compiling import OPTIONS, Kernel
from .front_assembly import scaled
from .packing import column_start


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


def _dot(first: ndarray, second: ndarray, count: int) -> complex:
    """Return the sum of first[i] * second[i] for i < count, without conjugation."""
    return first[:count] @ second[:count]


@overload(_dot, strict=False, jit_options=OPTIONS)
def _compile_dot(
    first: types.Array, second: types.Array, count: types.Integer
) -> Callable[..., complex]:
    """Give numba a `_dot` that it vectorises: a complex sum is taken as two real ones."""

    def real_dot(first: ndarray, second: ndarray, count: int) -> float:
        total = 0.0
        for i in range(count):
            total += first[i] * second[i]
        return total

    def complex_dot(first: ndarray, second: ndarray, count: int) -> complex:
        real = imaginary = 0.0
        for i in range(count):
            product = scaled(first[i], second[i])
            real += product.real
            imaginary += product.imag
        return complex(real, imaginary)

    return complex_dot if isinstance(second.dtype, types.Complex) else real_dot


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
                column = factors[stored + column_start(j, order) + n - j :]
                local[j] -= _dot(column, local[n:], order - n)
            for j in range(n - 1, -1, -1):
                local[j] -= _dot(
                    factors[stored + column_start(j, order) + 1 :], local[j + 1 :], n - j - 1
                )
                vector[front[j]] = local[j]
        stored += column_start(n, order)
