"""A polynomial on a triangle as a sum of orthogonal parts, one for each degree."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy.special import eval_jacobi

from .evaluation import bernstein_values, differentiate, reference_slopes
from .quadrature import simplex_quadrature


class Modes(NamedTuple):
    """Dubiner's orthogonal polynomials, with a mean square of 1, in the order of their degrees."""

    from_coefficients: ndarray
    """The matrix (n, n) from Bernstein coefficients to the amplitudes of the modes."""
    starts: ndarray
    """The index of the first mode of each degree, shape (d + 1,)."""
    slopes: ndarray
    """The means of dp_m/dX_i dp_n/dX_j for the modes p of degree d, shape (2, 2, d + 1, d + 1)."""


@cache
def modes(degree: int) -> Modes:
    """Return the orthogonal polynomials up to a degree, on the reference triangle.

    With Jacobi's polynomials P, mode (i, j) has the degree i + j and is (Dubiner, 1991) ::

        sqrt((2i + 1)(i + j + 1)) (1 - y)^i P_i^(0, 0)(2x / (1 - y) - 1) P_j^(2i + 1, 0)(2y - 1).
    """
    X, W = simplex_quadrature(2 * degree, 2)
    x, y = X
    weights = W / W.sum()
    i, j = np.array([(i, n - i) for n in range(degree + 1) for i in range(n + 1)]).T[..., None]
    values = eval_jacobi(i, 0, 0, 2 * x / (1 - y) - 1) * eval_jacobi(j, 2 * i + 1, 0, 2 * y - 1)
    values *= (1 - y) ** i * np.sqrt((2 * i + 1) * (i + j + 1))
    transform = (values * weights) @ bernstein_values(degree, X).T
    highest = np.linalg.inv(transform)[:, -degree - 1 :]
    slopes = np.repeat(reference_slopes(2)[..., None], degree + 1, axis=-1)
    lower = np.array([differentiate(degree, highest, slopes, (axis,)) for axis in (0, 1)])
    derivatives = bernstein_values(degree - 1, X).T @ lower
    products = np.einsum("iqm,jqn->ijmn", derivatives * weights[:, None], derivatives)
    return Modes(transform, np.cumsum(np.arange(degree + 1)), products)
