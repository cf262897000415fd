"""Quadrature of any order on the unit interval and the reference simplices."""

from functools import cache, lru_cache
from math import factorial

import numpy as np
from numpy import ndarray
from scipy.special import roots_jacobi

from .evaluation import bernstein_values
from .indices import polynomial_count

_EXACTNESS_TOLERANCE = 1e-12
"""The relative error in an integral up to which a rule is exact; tabulated rules have 15 digits."""


@cache
def line_quadrature(order: int) -> tuple[ndarray, ndarray]:
    """Return Gauss points and weights on [0, 1], exact up to the given degree."""
    points, weights = np.polynomial.legendre.leggauss(order // 2 + 1)
    return (points + 1) / 2, weights / 2


def composite_quadrature(order: int, panels: int) -> tuple[ndarray, ndarray]:
    """Return the points and weights of `line_quadrature` on each of so many parts of [0, 1]."""
    points, weights = line_quadrature(order)
    return np.add.outer(range(panels), points).ravel() / panels, np.tile(weights / panels, panels)


@cache
def simplex_quadrature(order: int, dim: int) -> tuple[ndarray, ndarray]:
    """Return points (dim, m) and positive weights (m,), exact up to the given total degree.

    This is Stroud's conical product: a simplex is a stack of shrinking ones of a dimension less,
    whose heights h are the Gauss-Jacobi points for the weight (1 - h)^(dim - 1).
    """
    if dim == 1:
        points, weights = line_quadrature(order)
        return points[None], weights
    base, base_weights = simplex_quadrature(order, dim - 1)
    heights, height_weights = roots_jacobi(order // 2 + 1, dim - 1, 0)
    heights = (heights + 1) / 2
    shrunk = ((1 - heights)[:, None] * base[:, None]).reshape(dim - 1, -1)
    points = np.vstack([shrunk, np.repeat(heights, len(base_weights))])
    return points, np.outer(height_weights / 2**dim, base_weights).ravel()


def lobatto_points(degree: int) -> ndarray:
    """Return the degree + 1 Gauss-Lobatto points of [0, 1]."""
    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else np.empty(0)
    return np.concatenate([[0.0], (inner + 1) / 2, [1.0]])


def is_exact(rule: tuple[ndarray, ndarray], degree: int) -> bool:
    """Tell whether a rule (points, weights) integrates the polynomials of a degree exactly.

    The points have the shape (1, m) on [0, 1], where only t^degree is tried, and (dim, m) on
    another reference simplex.
    """
    points, weights = (np.asarray(array, dtype=float).tobytes() for array in rule)
    return _is_exact(points, weights, degree)


@lru_cache(maxsize=64)
def _is_exact(point_bytes: bytes, weight_bytes: bytes, degree: int) -> bool:
    """Carry out `is_exact` for a rule that comes as bytes, which can be hashed."""
    weights = np.frombuffer(weight_bytes)
    points = np.frombuffer(point_bytes).reshape(-1, len(weights))
    if len(points) == 1:
        return abs(points[0] ** degree @ weights * (degree + 1) - 1) < _EXACTNESS_TOLERANCE
    integrals = bernstein_values(degree, points) @ weights
    exact = 1 / (factorial(len(points)) * polynomial_count(degree, len(points)))
    return bool(np.abs(integrals / exact - 1).max() < _EXACTNESS_TOLERANCE)
