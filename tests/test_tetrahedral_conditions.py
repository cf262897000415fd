"""Values, normal derivatives, normal components and periodic sides on tetrahedra."""

import pickle

import numpy as np
import pytest
import skfem
from scipy.spatial.transform import Rotation
from skfem.helpers import ddot, div, dot, sym_grad
from skfem.models import laplace, mass
from skfem.models.elasticity import linear_elasticity
from solids import (
    ball,
    cube,
    cylinder,
    grid,
    l2_error,
    scalars,
    vectors,
    wave,
)
from support import plate

from skfem_bspline import ElementTetSpline, SplineBasis, SplineSpace, constrain, smoothness_matrix

TURN = Rotation.from_rotvec([0.3, 0.5, -0.4]).as_matrix()
elasticity = linear_elasticity(1.0, 1.0)


def turned_and_rounded(mesh):
    """Return a mesh as a file with six digits would hold it, after a rotation."""
    return skfem.MeshTet((TURN @ mesh.p).round(6), mesh.t, mesh.boundaries)


def test_data_that_jump_take_their_mean_on_the_edge():
    basis = scalars(grid(2), 6, 0)
    u = SplineSpace(basis, {"top": 1.0, "left": 0.0}).factorize(laplace).solve()
    points = np.array([[0, 1, 0.25], [0.7, 1, 0.4], [0, 0.2, 0.4]]).T  # the first is a node
    np.testing.assert_allclose(basis.interpolator(u)(points), [0.5, 1, 0], atol=1e-12)


def test_data_that_contradict_the_smoothness_are_fitted():
    basis = scalars(cube(0.5), 6, 1)
    u = SplineSpace(basis, {"top": 1.0, "left": 0.0}).factorize(laplace).solve()
    points = np.array([[0.7, 1, 0.4], [0, 0.2, 0.4]]).T
    np.testing.assert_allclose(basis.interpolator(u)(points), [1, 0], atol=0.05)
    assert np.abs(np.asarray(basis.interpolate(u)) - 0.5).max() < 0.7
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-8


def test_values_and_normal_derivatives_of_a_biharmonic_function():
    def truth(x):
        return x[0] * np.exp(x[1]) * np.cos(x[2])

    def gradient(x):
        return np.exp(x[1]) * np.array([np.cos(x[2]), x[0] * np.cos(x[2]), -x[0] * np.sin(x[2])])

    def slope(x):
        return (gradient(x) * (1.0 * np.isclose(x, 1) - np.isclose(x, 0))).sum(axis=0)

    basis = scalars(cube(0.3), 6, 1)
    u = SplineSpace(basis, truth, slope).factorize(plate).solve()
    assert l2_error(basis, u, truth) < 1e-8
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-9


@pytest.mark.parametrize("has_kernels", [True, False])
def test_slopes_on_a_part_of_the_boundary(has_kernels, request):
    def truth(x):
        return 1 + x[0] + 2 * x[1] - x[2]

    if not has_kernels:
        request.getfixturevalue("numpy_fallbacks")
    basis = scalars(cube(0.5), 6, 1)
    space = SplineSpace(basis, {"left": truth}, {"left": -1.0})
    assert l2_error(basis, space.factorize(plate).solve(), truth) < 1e-8


def test_a_space_with_fitted_data_pickles():
    space = SplineSpace(scalars(grid(1), 6, 1), wave)
    u = space.project(wave)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(space)).project(wave), u, atol=1e-10)


def test_a_normal_derivative_alone_makes_a_plane_of_symmetry():
    basis = scalars(cube(0.5), 6, 1)
    sides = ("right", "top", "bottom", "front", "back")
    space = SplineSpace(basis, {"left": 0.0}, {"left": 0.0, sides: 0.0})
    u = space.factorize(plate).solve(lambda v, w: 24 * v)
    assert l2_error(basis, u, lambda x: (x[0] * (2 - x[0])) ** 2) < 1e-8


def test_the_rounding_of_a_file_does_not_lock_a_tilted_wall():
    basis = scalars(turned_and_rounded(cube(0.5)), 6, 1)
    (value,), _ = SplineSpace(basis, 0.0).eigen(laplace, mass, count=1)
    assert value == pytest.approx(3 * np.pi**2, rel=1e-5)


@pytest.mark.parametrize("r", [0, 1])
def test_values_at_points(r):
    basis = scalars(grid(2), 6, r)
    points = {(0.3, 0.4, 0.6): 2.0, (0.0, 0.2, 0.3): -1.0, (0, 1, 1): 3.0}
    u = SplineSpace(basis, {"left": 0.5, **points}).factorize(laplace).solve()
    values = basis.interpolator(u)(np.transpose(list(points)))
    np.testing.assert_allclose(values, list(points.values()), atol=1e-8)
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-8
    with pytest.raises(ValueError, match="three in space"):
        SplineSpace(basis, {(0.5, 0.5): 1.0})


@pytest.mark.parametrize(("degree", "r"), [(2, 0), (6, 1)])
def test_normal_components_on_tilted_walls(degree, r):
    """A block on three sliding walls is pulled at a fourth, and contracts by Poisson's ratio."""
    basis = vectors(turned_and_rounded(grid(2) if r == 0 else grid(1)), degree, r)
    walls = {("left", "bottom", "front"): 0.0, "right": 0.1}
    u = SplineSpace(basis, normal_component=walls).factorize(elasticity).solve()
    strain = TURN @ np.diag([0.1, -0.025, -0.025]) @ TURN.T
    assert l2_error(basis, u, lambda x: np.tensordot(strain, x, 1)) < 1e-6


def test_a_normal_component_that_is_no_polynomial_keeps_the_smoothness():
    basis = vectors(grid(2), 6, 1)
    space = SplineSpace(basis, {"left": 0.0}, normal_component={"right": wave})
    u = space.factorize(elasticity).solve()
    x = np.vstack([np.ones(50), np.random.default_rng(0).random((2, 50))])
    np.testing.assert_allclose(basis.interpolator(u)(x)[0], wave(x), atol=1e-4)
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-9


@pytest.mark.parametrize("lid", ["free", "slides", "fixed"])
def test_normal_components_on_a_curved_wall(lid):
    """The displacement (x, y, 0) + (-y, x, 0) z^2 has no shear stress on the mantle."""

    def truth(x):
        return np.array([x[0] - x[1] * x[2] ** 2, x[1] + x[0] * x[2] ** 2, 0 * x[2]])

    @skfem.LinearForm
    def load(v, w):
        return 2 * (w.x[1] * v[0] - w.x[0] * v[1])

    @skfem.LinearForm
    def on_lid(v, w):
        return 2 * (w.x[0] * v[1] - w.x[1] * v[0] + v[2])

    basis = vectors(cylinder(0.7, 6), 5, 0)
    fixed = {"base": truth, "lid": truth if lid == "fixed" else None}
    walls = {"mantle": 1.0, "lid": 0.0 if lid == "slides" else None}
    space = SplineSpace(basis, fixed, normal_component=walls)
    u = space.factorize(elasticity).solve([load, (on_lid, basis.boundary("lid"))])
    assert l2_error(basis, u, truth) < 2e-5


def test_a_ball_that_slides_in_its_shell_expands_evenly():
    basis = vectors(ball(0.6, 4), 4, 0)
    springs = skfem.BilinearForm(lambda u, v, w: dot(u, v))  # they stop it from turning
    space = SplineSpace(basis, normal_component=1.0)
    u = space.factorize([elasticity, springs]).solve(lambda v, w: dot(w.x, v))
    assert l2_error(basis, u, lambda x: x) < 1e-4


def test_stokes_flow_with_a_spline_velocity_and_a_lagrange_pressure():
    element = skfem.ElementVector(ElementTetSpline(3, 0)) * skfem.ElementTetP2()
    basis = SplineBasis(grid(2), element)

    def velocity(x):
        return np.array([x[1] ** 2, x[2] ** 2, x[0] ** 2])

    @skfem.BilinearForm
    def stokes(u, p, v, q, w):
        return 2 * ddot(sym_grad(u), sym_grad(v)) - div(u) * q - div(v) * p

    system = constrain(stokes, basis.zeros(), basis, [velocity, {(0.0, 0.0, 0.0): 0.0}])
    (u, u_basis), (p, p_basis) = basis.split(skfem.solve(*system))
    assert l2_error(u_basis, u, velocity) < 1e-10
    assert l2_error(p_basis, p, lambda x: 2 * x.sum(axis=0)) < 1e-9


@pytest.mark.parametrize(("degree", "r", "cells"), [(6, 0, 2), (7, 0, 1), (7, 1, 2)])
def test_bloch_waves_in_a_periodic_cube(degree, r, cells):
    q = np.array([0.4, -0.9, 1.3])
    pairs = [("left", "right"), ("bottom", "top"), ("front", "back")]
    periodic = [(*pair, factor) for pair, factor in zip(pairs, np.exp(1j * q))]
    mesh = grid(cells)
    renumbered = np.random.default_rng(0).permutation(mesh.nvertices)
    mesh = skfem.MeshTet(mesh.p[:, renumbered.argsort()].copy(), renumbered[mesh.t]).with_defaults()
    values, _ = SplineSpace(scalars(mesh, degree, r), periodic=periodic).eigen(
        laplace, mass, count=2
    )
    np.testing.assert_allclose(values, [q @ q, q @ q + 2 * np.pi * (2 * np.pi - 2.6)], rtol=1e-5)


def test_data_on_a_wall_that_crosses_a_seam():
    def truth(x):
        return np.exp(0.7j * x[0] + 0.7 * x[1])

    basis = scalars(grid(2), 6, 0)
    space = SplineSpace(basis, truth, periodic=[("left", "right", np.exp(0.7j))])
    assert l2_error(basis, space.factorize(laplace).solve(), truth) < 1e-9


def test_periodic_sides_with_other_diagonals_are_refused():
    with pytest.raises(ValueError, match="has no partner.*Periodic Surface"):
        SplineSpace(scalars(skfem.MeshTet().with_defaults(), 2, 0), periodic=[("left", "right")])
