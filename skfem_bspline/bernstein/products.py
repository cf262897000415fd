"""Exact integrals of products of Bernstein polynomials.

B_a B_b is a multiple of B_(a+b), so every entry of an element matrix is a short sum of the
moments of its weight against one higher degree (Ainsworth, Andriamaro and Davydov, 2011).
"""

from functools import cache, lru_cache
from math import perm

import numpy as np
from numpy import ndarray
from scipy import sparse

from .indices import dimension, multi_indices, multinomials, position


def product_weights(first: int, second: int) -> tuple[ndarray, ndarray]:
    """Return (w, p) with B_a B_b = w[a, b] B_p[a, b], for a and b of the two degrees."""
    positions = position(multi_indices(first)[:, None] + multi_indices(second))
    weights = np.outer(multinomials(first), multinomials(second))
    return weights / multinomials(first + second)[positions], positions


def unit_moments(degree: int) -> ndarray:
    """Return the integrals of the Bernstein polynomials over a triangle of area 1."""
    return np.ones(dimension(degree)) / max(dimension(degree), 1)


@cache
def gram_matrix(first: int, second: int) -> ndarray:
    """Return the integrals of B_a B_b over a triangle of area 1, for a and b of two degrees."""
    return product_weights(first, second)[0] / max(dimension(first + second), 1)


@lru_cache(maxsize=32)
def moments_to_matrix(
    degree: int, orders: tuple[tuple[int, int], ...], packed: bool
) -> sparse.csr_matrix:
    """Return the sparse map from the moments of weights to the entries of an element matrix.

    Parameters
    ----------
    degree
        The degree d of the test and trial polynomials.
    orders
        The pairs (p, q) of derivative orders on the test and the trial polynomial. Each pair
        brings columns in the shape (derivatives of order p along the barycentric coordinates,
        those of order q, moments of degree 2 d - p - q).
    packed
        Whether the rows are the upper triangle, row by row, in place of all n * n entries.
    """
    n = dimension(degree)
    blocks = []
    for p, q in orders:
        weights, moments = product_weights(degree - p, degree - q)
        weights = weights * (perm(degree, p) * perm(degree, q))
        for test in position(multi_indices(degree - p) + multi_indices(p)[:, None]):
            for trial in position(multi_indices(degree - q) + multi_indices(q)[:, None]):
                entries = (test[:, None] * n + trial).ravel()
                shape = (n * n, dimension(2 * degree - p - q))
                blocks.append(
                    sparse.csr_matrix((weights.ravel(), (entries, moments.ravel())), shape=shape)
                )
    matrix = sparse.hstack(blocks, format="csr")
    return matrix[np.flatnonzero(np.triu(np.ones((n, n))))] if packed else matrix
