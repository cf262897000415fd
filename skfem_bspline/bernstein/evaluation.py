"""Values and derivatives of Bernstein polynomials.

A point (X, Y) of the reference triangle has the barycentric coordinates (b0, b1, b2) =
(1 - X - Y, X, Y). A degree d has n = (d + 1)(d + 2) / 2 polynomials, and their index is the first
axis of values and coefficients. `slopes[m, i]` is the derivative of b_i along x_m; its further axes
broadcast against those of the coefficients.
"""

from functools import lru_cache, reduce
from math import perm

import numpy as np
from numpy import ndarray

from .indices import dimension, multi_indices, multinomials, raised_positions

Derivative = tuple[int, ...]
"""The axes to differentiate along: () is the value, (1,) is d/dy and (0, 1) is d2/dxdy."""

REFERENCE_SLOPES = np.array([[-1.0, 1.0, 0.0], [-1.0, 0.0, 1.0]])
"""The slopes of the reference triangle, shape (2, 3)."""


def bernstein_values(degree: int, points: ndarray) -> ndarray:
    """Return B_ijk = d! / (i! j! k!) b0^i b1^j b2^k, shape (n, ...), at points (2, ...)."""
    barycentric = np.array([1.0 - points[0] - points[1], points[0], points[1]])
    powers = np.ones((max(degree, 0) + 1, *barycentric.shape))
    for exponent in range(degree):
        powers[exponent + 1] = powers[exponent] * barycentric
    i, j, k = multi_indices(degree).T
    values = powers[i, 0]
    values *= powers[j, 1]
    values *= powers[k, 2]
    values *= multinomials(degree).reshape(-1, *[1] * (points.ndim - 1))
    return values


@lru_cache(maxsize=16)
def shared_table(degree: int, points: bytes) -> ndarray:
    """Return the Bernstein polynomials (n, m) at reference points (2, m), hashable as bytes."""
    return bernstein_values(degree, np.frombuffer(points).reshape(2, -1))


def single_derivative(
    index: ndarray, points: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Return a derivative of the one polynomial B_index, shape (...), at points (2, ...).

    A derivative of order p is d! / (d - p)! sum_a w_a B_(index - a), over the multi-indices a of
    degree p, with the weights w of `chain_rule`. A polynomial with a negative index is zero.
    """
    degree = int(index.sum())
    if index.min() < 0 or len(derivative) > degree:
        return np.zeros(points.shape[1:])
    if derivative:
        order = len(derivative)
        parts = (
            single_derivative(index - step, points, slopes, ()) for step in multi_indices(order)
        )
        return perm(degree, order) * reduce(
            np.add, map(np.multiply, chain_rule(slopes, derivative), parts)
        )
    i, j, k = (int(exponent) for exponent in index)
    weight = multinomials(degree)[dimension(j + k - 1) + k]
    return weight * (1.0 - points[0] - points[1]) ** i * points[0] ** j * points[1] ** k


def differentiate(
    degree: int, coefficients: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Return the Bernstein coefficients, of lower degree, of a polynomial's derivative.

    Along x_m, coefficients c of degree d become c'_a = d sum_i slopes[m, i] c_(a + e_i). The slopes
    sum to zero, so the sum is taken over differences of coefficients.
    """
    for axis in derivative:
        c0, c1, c2 = coefficients[raised_positions(degree)]
        coefficients = (c1 - c0) * (degree * slopes[axis, 1])
        coefficients += (c2 - c0) * (degree * slopes[axis, 2])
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
    for current, axis in enumerate(derivative, start=degree - len(derivative) + 1):
        shape = np.broadcast_shapes(lower.shape[1:], slopes.shape[2:])
        raised = np.zeros((dimension(current), *shape), dtype=np.result_type(lower, slopes))
        for positions, slope in zip(raised_positions(current), slopes[axis]):
            raised[positions] += lower * (current * slope)
        lower = raised
    return lower


def derivative_values(
    degree: int, points: ndarray, slopes: ndarray, derivative: Derivative
) -> ndarray:
    """Return a derivative of every Bernstein polynomial, shape (n, ...), at points (2, ...)."""
    lower = bernstein_values(degree - len(derivative), points)
    return differentiate_transposed(degree, lower, slopes, derivative)


def chain_rule(slopes: ndarray, derivative: Derivative) -> ndarray:
    """Return the weights that make a derivative from those along the barycentric coordinates.

    Row m belongs to the derivative whose orders in (b0, b1, b2) are
    `multi_indices(len(derivative))[m]`.
    """
    order = len(derivative)
    if order == 1:
        return slopes[derivative[0]]
    one = np.ones((1, *slopes.shape[2:]))
    return differentiate_transposed(order, one, slopes, derivative) / np.prod(range(1, order + 1))
