from math import factorial

import numpy as np
import pytest

from skfem_bspline.bernstein.evaluation import (
    REFERENCE_SLOPES,
    bernstein_values,
    derivative_values,
    single_derivative,
)
from skfem_bspline.bernstein.indices import multi_indices
from skfem_bspline.bernstein.interpolation import line_fit, line_values
from skfem_bspline.bernstein.moments import bernstein_moments
from skfem_bspline.bernstein.products import gram_matrix
from skfem_bspline.bernstein.quadrature import lobatto_points, triangle_quadrature

POINTS = np.random.default_rng(0).uniform(0, 0.5, (2, 7))


@pytest.mark.parametrize("order", [0, 1, 2, 7, 20, 41, 60])
def test_quadrature_integrates_every_monomial(order):
    (x, y), weights = triangle_quadrature(order)
    for i, j, _ in multi_indices(order).tolist():
        exact = factorial(i) * factorial(j) / factorial(i + j + 2)
        assert weights @ (x**i * y**j) == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("degree", [1, 2, 5, 20])
def test_polynomials_sum_to_one_and_reproduce_the_coordinates(degree):
    values = bernstein_values(degree, POINTS)
    np.testing.assert_allclose(values.sum(axis=0), 1, rtol=1e-14)
    np.testing.assert_allclose(multi_indices(degree)[:, 1:].T @ values / degree, POINTS, rtol=1e-13)


@pytest.mark.parametrize("degree", [2, 3, 9])
@pytest.mark.parametrize("derivative", [(0,), (1,), (0, 0), (0, 1), (1, 1)])
def test_derivatives_agree_with_differences(degree, derivative):
    slopes, step = REFERENCE_SLOPES[..., None], 1e-6 * np.eye(2)[derivative[0]][:, None]
    ahead, behind = (
        derivative_values(degree, POINTS + s, slopes, derivative[1:]) for s in (step, -step)
    )
    values = derivative_values(degree, POINTS, slopes, derivative)
    np.testing.assert_allclose(values, (ahead - behind) / 2e-6, atol=1e-6)
    singles = [
        single_derivative(index, POINTS, slopes, derivative) for index in multi_indices(degree)
    ]
    np.testing.assert_allclose(singles, values, atol=1e-12)


@pytest.mark.parametrize(("first", "second"), [(0, 3), (4, 4), (20, 19)])
def test_product_formula_agrees_with_quadrature(first, second):
    X, W = triangle_quadrature(first + second)
    integrals = (bernstein_values(first, X) * 2 * W) @ bernstein_values(second, X).T
    np.testing.assert_allclose(gram_matrix(first, second), integrals, rtol=1e-11)


def test_line_fit_keeps_the_end_derivatives():
    nodes = lobatto_points(12)
    c = line_fit(5, nodes, 2) @ np.exp(nodes)
    np.testing.assert_allclose(
        [c[0], 5 * (c[1] - c[0]), c[5], 5 * (c[5] - c[4])], [1, 1, np.e, np.e]
    )
    assert np.abs(line_values(5, nodes) @ c - np.exp(nodes)).max() < 1e-5


@pytest.mark.parametrize("count", [1, 7, 40])
def test_moments_are_sums_of_tables(count):
    rng, degrees = np.random.default_rng(0), [9, 8, 7, 7, 0]
    points = rng.uniform(-0.1, 0.6, (2, 5, count))
    weights = [rng.normal(size=(5, count)) * unit for unit in (1 + 2j, 1, 1j, 1, 1)]
    for degree, weight, found in zip(degrees, weights, bernstein_moments(degrees, points, weights)):
        truth = (bernstein_values(degree, points) * weight).sum(axis=-1)
        np.testing.assert_allclose(found, truth, atol=1e-12)
