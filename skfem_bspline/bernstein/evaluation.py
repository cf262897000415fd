"""Values and derivatives of Bernstein polynomials.

A point (X, Y, ...) of the reference simplex has the barycentric coordinates (b0, b1, b2, ...) =
(1 - X - Y - ..., X, Y, ...). A degree has n polynomials, and their index is the first axis of
values and coefficients. `slopes[m, i]` is the derivative of b_i along x_m; its further axes
broadcast against those of the coefficients. Points and slopes tell the dimension by their shapes.
"""

from functools import cache, lru_cache, reduce
from math import perm

import numpy as np
from numpy import ndarray

from .indices import multi_indices, multinomials, polynomial_count, position, raised_positions

Derivative = tuple[int, ...]
"""The axes to differentiate along: () is the value, (1,) is d/dy and (0, 1) is d2/dxdy."""


@cache
def reference_slopes(dim: int) -> ndarray:
    """Return the slopes of the reference simplex, shape (dim, dim + 1)."""
    return np.column_stack([-np.ones(dim), np.eye(dim)])


def barycentric(points: ndarray) -> ndarray:
    """Return the barycentric coordinates (dim + 1, ...) of reference points (dim, ...)."""
    return np.array([reduce(np.subtract, points, 1.0), *points])


def bernstein_values(degree: int, points: ndarray) -> ndarray:
    """Return B_a = d! / (a0! a1! ...) b0^a0 b1^a1 ..., shape (n, ...), at points (dim, ...)."""
    dim, coordinates = len(points), barycentric(points)
    powers = np.ones((max(degree, 0) + 1, *coordinates.shape))
    for exponent in range(degree):
        powers[exponent + 1] = powers[exponent] * coordinates
    exponents = multi_indices(degree, dim).T
    values = powers[exponents[0], 0]
    for vertex in range(1, dim + 1):
        values *= powers[exponents[vertex], vertex]
    values *= multinomials(degree, dim).reshape(-1, *[1] * (points.ndim - 1))
    return values


def shared_table(degree: int, points: ndarray) -> ndarray:
    """Return `bernstein_values` (n, m) from a cache, for points (dim, m) that many cells share."""
    return _shared_table(degree, len(points), points.astype(float, copy=False).tobytes())


@lru_cache(maxsize=16)
def _shared_table(degree: int, dim: int, points: bytes) -> ndarray:
    return bernstein_values(degree, np.frombuffer(points).reshape(dim, -1))


def single_derivative(
    index: ndarray, points: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Return a derivative of the one polynomial B_index, shape (...), at points (dim, ...).

    A derivative of order p is d! / (d - p)! sum_a w_a B_(index - a), over the multi-indices a of
    degree p, with the weights w of `chain_rule`. A polynomial with a negative index is zero.
    """
    degree, dim = int(index.sum()), len(points)
    if index.min() < 0 or len(derivative) > degree:
        return np.zeros(points.shape[1:])
    if derivative:
        order = len(derivative)
        steps = multi_indices(order, dim)
        parts = (single_derivative(index - step, points, slopes, ()) for step in steps)
        return perm(degree, order) * reduce(
            np.add, map(np.multiply, chain_rule(slopes, derivative), parts)
        )
    powers = map(pow, barycentric(points), index.tolist())
    return reduce(np.multiply, powers, multinomials(degree, dim)[position(index)])


def differentiate(
    degree: int, coefficients: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Return the Bernstein coefficients, of lower degree, of a polynomial's derivative.

    Along x_m, coefficients c of degree d become c'_a = d sum_i slopes[m, i] c_(a + e_i). The slopes
    sum to zero, so the sum is taken over differences of coefficients.
    """
    dim = slopes.shape[1] - 1
    for axis in derivative:
        raised = coefficients[raised_positions(degree, dim)]
        coefficients = (raised[1] - raised[0]) * (degree * slopes[axis, 1])
        for vertex in range(2, dim + 1):
            coefficients += (raised[vertex] - raised[0]) * (degree * slopes[axis, vertex])
        degree -= 1
    return coefficients


def differentiate_transposed(
    degree: int, lower: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Apply the transpose of `differentiate`, which gives an array (n, ...).

    `lower` holds a linear functional, such as a value or a moment, of each polynomial of degree
    d - len(derivative). The result holds that functional of the derivative of each polynomial of
    degree d, by dB_a / dx_m = d sum_i slopes[m, i] B_(a - e_i).
    """
    dim = slopes.shape[1] - 1
    for current, axis in enumerate(derivative, start=degree - len(derivative) + 1):
        shape = np.broadcast_shapes(lower.shape[1:], slopes.shape[2:])
        raised = np.zeros((polynomial_count(current, dim), *shape), np.result_type(lower, slopes))
        for positions, slope in zip(raised_positions(current, dim), slopes[axis]):
            raised[positions] += lower * (current * slope)
        lower = raised
    return lower


def derivative_values(
    degree: int, points: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Return a derivative of every Bernstein polynomial, shape (n, ...), at points (dim, ...)."""
    lower = bernstein_values(degree - len(derivative), points)
    return differentiate_transposed(degree, lower, slopes, derivative)


def chain_rule(slopes: ndarray, derivative: Derivative) -> ndarray:
    """Return the weights that make a derivative from those along the barycentric coordinates.

    Row m belongs to the derivative whose orders in (b0, b1, ...) are
    `multi_indices(len(derivative), dim)[m]`.
    """
    order = len(derivative)
    if order == 1:
        return slopes[derivative[0]]
    one = np.ones((1, *slopes.shape[2:]))
    return differentiate_transposed(order, one, slopes, derivative) / np.prod(range(1, order + 1))
