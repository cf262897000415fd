from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from skfem_bspline.bernstein.evaluation import (
    bernstein_values,
    derivative_values,
    reference_slopes,
    single_derivative,
)
from skfem_bspline.bernstein.indices import multi_indices, position, positions_on
from skfem_bspline.bernstein.interpolation import line_fit, line_values
from skfem_bspline.bernstein.moments import bernstein_moments
from skfem_bspline.bernstein.products import gram_matrix
from skfem_bspline.bernstein.quadrature import lobatto_points, simplex_quadrature

DIMS = pytest.mark.parametrize("dim", [2, 3])


def some_points(dim):
    return np.random.default_rng(0).uniform(0, 1 / dim, (dim, 7))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_multi_indices_fall_in_lexical_order(dim):
    truth = [list(a) for a in product(range(6, -1, -1), repeat=dim + 1) if sum(a) == 6]
    assert multi_indices(6, dim).tolist() == truth
    assert position(np.array(truth)).tolist() == list(range(len(truth)))


def test_the_coefficients_on_a_face_make_the_trace():
    c, on_face = np.random.default_rng(0).normal(size=56), some_points(2)
    x = np.array([on_face[1], 0 * on_face[0], 1 - on_face.sum(axis=0)])  # the face (3, 0, 1)
    trace = c[positions_on(5, 3, np.array([3, 0, 1]))] @ bernstein_values(5, on_face)
    np.testing.assert_allclose(trace, c @ bernstein_values(5, x))


@pytest.mark.parametrize(
    ("order", "dim"), [*product([0, 1, 2, 7, 20], [2, 3]), (41, 2), (60, 2), (28, 3)]
)
def test_quadrature_integrates_every_monomial(order, dim):
    X, weights = simplex_quadrature(order, dim)
    for _, *powers in multi_indices(order, dim).tolist():
        exact = prod(map(factorial, powers)) / factorial(sum(powers) + dim)
        assert weights @ prod(map(pow, X, powers)) == pytest.approx(exact, rel=1e-12, abs=0)


@DIMS
@pytest.mark.parametrize("degree", [1, 2, 5, 20])
def test_polynomials_sum_to_one_and_reproduce_the_coordinates(degree, dim):
    points = some_points(dim)
    values = bernstein_values(degree, points)
    np.testing.assert_allclose(values.sum(axis=0), 1, rtol=1e-14)
    np.testing.assert_allclose(
        multi_indices(degree, dim)[:, 1:].T @ values / degree, points, rtol=1e-13
    )


@DIMS
@pytest.mark.parametrize("degree", [2, 3, 9])
@pytest.mark.parametrize("derivative", [(0,), (-1,), (0, 0), (0, -1), (1, 1)])
def test_derivatives_agree_with_differences(degree, derivative, dim):
    points = some_points(dim)
    slopes, step = reference_slopes(dim)[..., None], 1e-6 * np.eye(dim)[derivative[0]][:, None]
    ahead, behind = (
        derivative_values(degree, points + s, slopes, derivative[1:]) for s in (step, -step)
    )
    values = derivative_values(degree, points, slopes, derivative)
    np.testing.assert_allclose(values, (ahead - behind) / 2e-6, atol=1e-6)
    singles = [
        single_derivative(index, points, slopes, derivative) for index in multi_indices(degree, dim)
    ]
    np.testing.assert_allclose(singles, values, atol=1e-12)


@pytest.mark.parametrize(
    ("first", "second", "dim"), [(0, 3, 2), (4, 4, 2), (20, 19, 2), (2, 5, 3), (8, 8, 3)]
)
def test_product_formula_agrees_with_quadrature(first, second, dim):
    X, W = simplex_quadrature(first + second, dim)
    integrals = (bernstein_values(first, X) * factorial(dim) * W) @ bernstein_values(second, X).T
    np.testing.assert_allclose(gram_matrix(first, second, dim), integrals, rtol=1e-11)


def test_line_fit_keeps_the_end_derivatives():
    nodes = lobatto_points(12)
    c = line_fit(5, nodes, 2) @ np.exp(nodes)
    np.testing.assert_allclose(
        [c[0], 5 * (c[1] - c[0]), c[5], 5 * (c[5] - c[4])], [1, 1, np.e, np.e]
    )
    assert np.abs(line_values(5, nodes) @ c - np.exp(nodes)).max() < 1e-5


@DIMS
@pytest.mark.parametrize("count", [1, 7, 40])
def test_moments_are_sums_of_tables(count, dim):
    rng, degrees = np.random.default_rng(0), [9, 8, 7, 7, 0]
    points = rng.uniform(-0.1, 0.6, (dim, 5, count))
    weights = [rng.normal(size=(5, count)) * unit for unit in (1 + 2j, 1, 1j, 1, 1)]
    for degree, weight, found in zip(degrees, weights, bernstein_moments(degrees, points, weights)):
        truth = (bernstein_values(degree, points) * weight).sum(axis=-1)
        np.testing.assert_allclose(found, truth, atol=1e-12)
