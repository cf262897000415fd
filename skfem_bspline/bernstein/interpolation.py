"""Bernstein coefficients from values at points."""

from functools import cache

import numpy as np
from numpy import ndarray
from numpy.polynomial import legendre
from scipy.special import comb

from .evaluation import bernstein_values
from .indices import domain_points, multi_indices
from .quadrature import lobatto_points


def line_values(degree: int, points: ndarray) -> ndarray:
    """Return the univariate Bernstein polynomials, shape (m, d + 1), at m points t of [0, 1].

    Polynomial j is C(d, j) t^j (1 - t)^(d - j).
    """
    j = np.arange(degree + 1)
    return comb(degree, j) * points[:, None] ** j * (1 - points[:, None]) ** (degree - j)


def line_fit(degree: int, points: ndarray, matched: int) -> ndarray:
    """Return the matrix (d + 1, m) from values at m > d points of [0, 1] to Bernstein coefficients.

    The result is the polynomial that is closest in L2 to the interpolant of the values, among those
    that share its first `matched` Taylor coefficients at both ends.
    """
    # In orthonormal Legendre polynomials, truncating a series is the projection in L2.
    norms = np.sqrt(2 * np.arange(len(points)) + 1.0)
    to_legendre = np.linalg.inv(legendre.legvander(2 * points - 1, len(points) - 1) * norms)
    kept, dropped = to_legendre[: degree + 1], to_legendre[degree + 1 :]
    if matched and len(dropped):
        # Add the smallest correction that restores the end derivatives of the dropped terms.
        derivatives = (legendre.legder(np.diag(norms), order) for order in range(matched))
        ends = np.vstack([legendre.legval([-1.0, 1.0], series).T for series in derivatives])
        ends /= np.abs(ends).max(axis=1, keepdims=True)
        kept = kept + np.linalg.pinv(ends[:, : degree + 1]) @ ends[:, degree + 1 :] @ dropped
    nodes = lobatto_points(degree) if degree else np.zeros(1)
    values = legendre.legvander(2 * nodes - 1, degree) * norms[: degree + 1] @ kept
    return np.linalg.solve(line_values(degree, nodes), values)


def from_domain_points(degree: int, dim: int, values: ndarray) -> ndarray:
    """Return the coefficients (n, m) of the polynomials with values (n, m) at the domain points."""
    return np.linalg.solve(bernstein_values(degree, domain_points(degree, dim)).T, values)


@cache
def lobatto_triangle(degree: int) -> ndarray:
    """Return points (2, n) of the reference triangle at which interpolation is well conditioned.

    With the Gauss-Lobatto points t of [0, 1], the point of the multi-index (i, j, k) has the
    barycentric coordinates (1 + 2 t_i - t_j - t_k) / 3 and so on (Blyth and Pozrikidis, 2006). On
    each edge they are the t themselves.
    """
    t = lobatto_points(degree)[multi_indices(degree, 2).T]
    return (t + (1 - t.sum(axis=0)) / 3)[1:]
