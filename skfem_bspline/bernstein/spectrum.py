"""A polynomial on a triangle as a sum of orthogonal parts, one for each degree."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import eval_jacobi

from .evaluation import REFERENCE_SLOPES, bernstein_values, differentiate
from .quadrature import triangle_quadrature


class Modes(NamedTuple):
    """Dubiner's polynomials, with a mean square of 1, in the order of their degrees."""

    from_coefficients: ndarray
    """Takes Bernstein coefficients to the amplitudes of the modes."""
    starts: ndarray
    """Where the modes of each degree begin."""
    slopes: ndarray
    """The mean products of the reference derivatives of the highest modes, (2, 2, d + 1, d + 1)."""


@cache
def modes(degree: int) -> Modes:
    """Return the orthogonal polynomials up to a degree."""
    X, W = triangle_quadrature(2 * degree)
    (x, y), weights = X, W / W.sum()
    i, j = np.array([(i, n - i) for n in range(degree + 1) for i in range(n + 1)]).T[..., None]
    values = eval_jacobi(i, 0, 0, 2 * x / (1 - y) - 1) * eval_jacobi(j, 2 * i + 1, 0, 2 * y - 1)
    values *= (1 - y) ** i * np.sqrt((2 * i + 1) * (i + j + 1))
    transform = (values * weights) @ bernstein_values(degree, X).T
    highest = np.linalg.inv(transform)[:, -degree - 1 :]
    slopes = np.repeat(REFERENCE_SLOPES[..., None], degree + 1, axis=-1)
    lower = np.array([differentiate(degree, highest, slopes, (axis,)) for axis in (0, 1)])
    derivatives = bernstein_values(degree - 1, X).T @ lower
    products = np.einsum("iqm,jqn->ijmn", derivatives * weights[:, None], derivatives)
    return Modes(transform, np.cumsum(np.arange(degree + 1)), products)
