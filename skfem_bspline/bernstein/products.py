"""Exact integrals of products of Bernstein polynomials.

B_a B_b is a multiple of B_(a+b), so every entry of an element matrix is a short sum of the
moments of its weight against one higher degree (Ainsworth, Andriamaro and Davydov, 2011).
"""

from functools import cache, lru_cache
from math import perm

import numpy as np
from numpy import ndarray
from scipy import sparse

from .indices import degree_of, multi_indices, multinomials, polynomial_count, position


def product_weights(first: int, second: int, dim: int) -> tuple[ndarray, ndarray]:
    """Return (w, p) with B_a B_b = w[a, b] B_p[a, b], for a and b of the two degrees.

    p is the position of a + b, and w = C(a) C(b) / C(a + b) with the `multinomials` C.
    """
    positions = position(multi_indices(first, dim)[:, None] + multi_indices(second, dim))
    weights = np.outer(multinomials(first, dim), multinomials(second, dim))
    return weights / multinomials(first + second, dim)[positions], positions


def multiply(first: ndarray, second: ndarray, dim: int) -> ndarray:
    """Return the Bernstein coefficients of the product of two polynomials, from theirs."""
    weights, positions = product_weights(
        degree_of(len(first), dim), degree_of(len(second), dim), dim
    )
    return np.bincount(positions.ravel(), (np.outer(first, second) * weights).ravel())


def unit_moments(degree: int, dim: int) -> ndarray:
    """Return the integrals of the n Bernstein polynomials over a cell of volume 1: 1 / n each."""
    return np.ones(polynomial_count(degree, dim)) / max(polynomial_count(degree, dim), 1)


@cache
def gram_matrix(first: int, second: int, dim: int) -> ndarray:
    """Return the integrals of B_a B_b over a cell of volume 1, for a and b of two degrees."""
    return product_weights(first, second, dim)[0] / max(polynomial_count(first + second, dim), 1)


def _derivatives(order: int, dim: int) -> list[tuple[int, ...]]:
    """Return the derivatives of an order along the barycentric coordinates, as multi-indices."""
    return list(map(tuple, multi_indices(order, dim).tolist()))


@lru_cache(maxsize=32)
def moments_to_matrix(
    degrees: tuple[int, int], orders: tuple[tuple[int, int], ...], packed: bool, dim: int
) -> sparse.csr_matrix:
    """Return the sparse map from the moments of weights to the entries of an element matrix.

    Parameters
    ----------
    degrees
        The degrees d and e of the test and the trial polynomials.
    orders
        The pairs (p, q) of derivative orders on the test and the trial polynomial. Each pair
        brings columns in the shape (derivatives of order p along the barycentric coordinates,
        those of order q, moments of degree d + e - p - q).
    packed
        Whether the form is symmetric, and the rows are the upper triangle, row by row, in place of
        all m * n entries for m test and n trial polynomials. A pair of derivatives then has the
        same moments as its reverse, so the columns of one stand for both, and the others are empty.
    dim
        The dimension of the cells.
    """
    d, e = degrees
    m, n = polynomial_count(d, dim), polynomial_count(e, dim)
    pairs = [(a, b) for p, q in orders for a in _derivatives(p, dim) for b in _derivatives(q, dim)]
    ends = np.cumsum([polynomial_count(d + e - sum(a) - sum(b), dim) for a, b in pairs])
    starts = dict(zip(pairs, [0, *ends]))
    products = {(p, q): product_weights(d - p, e - q, dim) for p, q in orders}
    values, rows, columns = [], [], []
    for a, b in pairs:
        p, q = sum(a), sum(b)
        weights, moments = products[p, q]
        test, trial = (
            position(multi_indices(d - p, dim) + a),
            position(multi_indices(e - q, dim) + b),
        )
        start = min(starts[a, b], starts.get((b, a), ends[-1])) if packed else starts[a, b]
        values.append(weights.ravel() * (perm(d, p) * perm(e, q)))
        rows.append((test[:, None] * n + trial).ravel())
        columns.append(start + moments.ravel())
    places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
    matrix = sparse.csr_matrix((np.concatenate(values), places), shape=(m * n, ends[-1]))
    return matrix[np.flatnonzero(np.triu(np.ones((n, n))))] if packed else matrix
