"""Compiled products of packed matrices with vectors; `packing.py` describes the storage."""

from collections.abc import Callable

from numba import types
from numba.extending import overload
from numpy import ndarray

from ..runtime.compiling import OPTIONS, Kernel, with_numpy_fallback
from . import numpy_fallbacks
from .front_assembly import scaled
from .packing import column_start


def dot(first: ndarray, second: ndarray, count: int) -> complex:
    """Return the sum of first[i] * second[i] for i < count, without conjugation."""
    return first[:count] @ second[:count]


@overload(dot, strict=False, jit_options=OPTIONS)
def _compile_dot(
    first: types.Array, second: types.Array, count: types.Integer
) -> Callable[..., complex]:
    """Give numba a `dot` that it vectorises: a complex sum is taken as two real ones."""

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


@with_numpy_fallback(numpy_fallbacks.symmetric_products)
@Kernel
def symmetric_products(matrices: ndarray, vectors: ndarray, products: ndarray) -> None:
    """Add each packed symmetric matrix times its row of `vectors` to its row of `products`."""
    order = vectors.shape[1]
    for block in range(len(matrices)):
        for j in range(order):
            column = matrices[block, column_start(j, order) :]
            products[block, j] += dot(column, vectors[block, j:], order - j)
            value, below, into = vectors[block, j], column[1:], products[block, j + 1 :]
            for i in range(order - j - 1):
                into[i] += scaled(below[i], value)
