"""The numbering of the Bernstein polynomials of a triangle."""

from functools import cache
from math import factorial

import numpy as np
from numpy import ndarray


def dimension(degree: int) -> int:
    """Return (d + 1)(d + 2) / 2, the number of Bernstein polynomials; 0 for d < 0."""
    return (degree + 1) * (degree + 2) // 2 if degree >= 0 else 0


@cache
def multi_indices(degree: int) -> ndarray:
    """Return all (i, j, k) with i + j + k = degree, shape (n, 3), by falling i, then falling j.

    Users store coefficients in this order, so it must never change.

    >>> multi_indices(2).tolist()
    [[2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2]]
    """
    rows = [(degree - ring, ring - k, k) for ring in range(degree + 1) for k in range(ring + 1)]
    indices = np.array(rows, dtype=np.int64).reshape(-1, 3)
    indices.flags.writeable = False
    return indices


def position(index: ndarray) -> ndarray:
    """Return where multi-indices of shape (..., 3) stand in `multi_indices`."""
    ring = index[..., 1] + index[..., 2]
    return ring * (ring + 1) // 2 + index[..., 2]


@cache
def multinomials(degree: int) -> ndarray:
    """Return d! / (i! j! k!) for each multi-index, shape (n,)."""
    return np.array(
        [
            factorial(degree) / (factorial(i) * factorial(j) * factorial(k))
            for i, j, k in multi_indices(degree)
        ]
    )


@cache
def raised_positions(degree: int) -> ndarray:
    """Return the positions of a + e_m, shape (3, dimension(degree - 1)).

    Row m belongs to the unit vector e_m, and the columns to the multi-indices a of one degree less.
    """
    return position(multi_indices(degree - 1) + np.eye(3, dtype=np.int64)[:, None])


def domain_points(degree: int) -> ndarray:
    """Return the points (j / d, k / d) of the reference triangle, shape (2, n)."""
    return multi_indices(degree)[:, 1:].T / degree
