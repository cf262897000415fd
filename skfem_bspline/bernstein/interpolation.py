"""Bernstein coefficients from values at points."""

import numpy as np
from numpy import ndarray
from scipy.special import comb

from .evaluation import bernstein_values
from .indices import domain_points


def line_values(degree: int, points: ndarray) -> ndarray:
    """Return the univariate Bernstein polynomials at points of [0, 1], shape (points, d + 1)."""
    j = np.arange(degree + 1)
    return comb(degree, j) * points[:, None] ** j * (1 - points[:, None]) ** (degree - j)


def interpolate_on_line(points: ndarray, values: ndarray) -> ndarray:
    """Return the coefficients (d + 1, m) of the polynomials with values (d + 1, m) at points."""
    return np.linalg.solve(line_values(len(points) - 1, points), values)


def interpolate_on_triangle(degree: int, values: ndarray) -> ndarray:
    """Return the coefficients (n, m) of the polynomials with values (n, m) at the domain points."""
    return np.linalg.solve(bernstein_values(degree, domain_points(degree)).T, values)
