"""The numbering of the Bernstein polynomials of a simplex.

`dim` is 1 for an interval, 2 for a triangle and 3 for a tetrahedron. A multi-index has an entry for
each of the dim + 1 vertices, and its sum is the degree.
"""

from functools import cache
from itertools import count
from math import comb, factorial, prod

import numpy as np
from numpy import ndarray


def polynomial_count(degree: int, dim: int) -> int:
    """Return n = C(d + dim, dim), the number of Bernstein polynomials; 0 for d < 0."""
    return comb(degree + dim, dim) if degree >= 0 else 0


def degree_of(size: int, dim: int) -> int:
    """Return the degree that has `size` Bernstein polynomials."""
    return next(degree for degree in count() if polynomial_count(degree, dim) >= size)


@cache
def multi_indices(degree: int, dim: int) -> ndarray:
    """Return all multi-indices, shape (n, dim + 1), by falling first entry, then second, and so on.

    Users store coefficients in this order, so it must never change.

    >>> multi_indices(2, 2).tolist()
    [[2, 0, 0], [1, 1, 0], [1, 0, 1], [0, 2, 0], [0, 1, 1], [0, 0, 2]]
    """
    if dim == 0:
        rows = [[degree]]
    else:
        rows = [
            [degree - rest, *tail]
            for rest in range(degree + 1)
            for tail in multi_indices(rest, dim - 1).tolist()
        ]
    indices = np.array(rows, dtype=np.int64).reshape(-1, dim + 1)
    indices.flags.writeable = False
    return indices


def position(index: ndarray) -> ndarray:
    """Return where multi-indices of shape (..., dim + 1) stand in `multi_indices`.

    For (i, j, k, l) that is l + C(k + l + 1, 2) + C(j + k + l + 2, 3), with a term less for each
    dimension less.
    """
    tail = place = index[..., -1]
    for length in range(2, index.shape[-1]):
        tail = tail + index[..., -length]
        place = place + prod(tail + step for step in range(length)) // factorial(length)
    return place


@cache
def multinomials(degree: int, dim: int) -> ndarray:
    """Return d! / (i! j! ...) for each multi-index, shape (n,)."""
    indices = multi_indices(degree, dim).tolist()
    return np.array([factorial(degree) / prod(map(factorial, index)) for index in indices])


@cache
def raised_positions(degree: int, dim: int) -> ndarray:
    """Return the positions of a + e_m, shape (dim + 1, polynomials of degree d - 1).

    Row m belongs to the unit vector e_m, and the columns to the multi-indices a of one degree less.
    """
    return position(multi_indices(degree - 1, dim) + np.eye(dim + 1, dtype=np.int64)[:, None])


def positions_on(degree: int, dim: int, vertices: ndarray) -> ndarray:
    """Return the positions of the coefficients on edges or faces, shape (..., n').

    Each is given by its local vertices, shape (..., k). Its n' coefficients come in the order of
    `multi_indices(degree, k - 1)` for those vertices.
    """
    units = np.eye(dim + 1, dtype=np.int64)[vertices]
    return position(multi_indices(degree, units.shape[-2] - 1) @ units)


def domain_points(degree: int, dim: int) -> ndarray:
    """Return the points (j / d, k / d, ...) of the reference simplex, shape (dim, n)."""
    return multi_indices(degree, dim)[:, 1:].T / degree
