"""The normal component of a vector, and values at points on Dirichlet edges."""

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, div, dot, grad, sym_grad
from skfem.models import laplace
from skfem.models.elasticity import linear_elasticity, linear_stress
from support import LOW_DEGREE, l2_error, largest_jump, plate, random_mesh, spline_basis

from skfem_bspline import (
    Disk,
    ElementTriSpline,
    MeshTriCurved,
    SplineBasis,
    SplineSpace,
    constrain,
    scattering_mesh,
    smoothness_matrix,
)

pytestmark = pytest.mark.filterwarnings(LOW_DEGREE)
SQUARE = skfem.MeshTri(*random_mesh(4, 4)).with_defaults()
TURN = np.array([[0.8, -0.6], [0.6, 0.8]])
TURNED = SQUARE.morphed(lambda p: TURN[0] @ p, lambda p: TURN[1] @ p)
DISK = scattering_mesh([], Disk((0, 0), 1.0), 0.5)
SPLINES = [(2, 0), (5, 0), (4, 1), (5, 1), (8, 2), (9, 2)]
elasticity = linear_elasticity(2.0, 1.0)


def vectors(mesh, degree, r):
    return SplineBasis(mesh, skfem.ElementVector(ElementTriSpline(degree, r)))


def normal_values(basis, u, facets=None):
    wall = basis.boundary(facets)
    return dot(wall.interpolate(u), wall.normals)


@pytest.mark.parametrize(("degree", "r"), SPLINES)
def test_slanted_rollers_are_those_along_the_axes_turned(degree, r):
    def force(x):
        return np.array([x[1], 1 + x[0] ** 2])

    straight, turned = vectors(SQUARE, degree, r), vectors(TURNED, degree, r)
    rollers = {"left": (0.0, None), "bottom": (None, 0.0), "right": (0.1, None)}
    expected = SplineSpace(straight, rollers).factorize(elasticity)
    expected = expected.solve(lambda v, w: dot(force(w.x), v), dirichlet={"right": (0.1, None)})

    def load(v, w):
        return dot(np.tensordot(TURN, force(np.tensordot(TURN.T, w.x, 1)), 1), v)

    walls = {("left", "bottom"): 0.0, "right": 0.1}
    factors = SplineSpace(turned, normal_component=dict.fromkeys(walls, 7.0)).factorize(elasticity)
    for u in (
        skfem.solve(*constrain(elasticity, load, turned, normal_component=walls)),
        factors.solve(load, normal_component=walls),
    ):
        np.testing.assert_allclose(u.reshape(-1, 2) @ TURN, expected.reshape(-1, 2), atol=1e-8)


def test_data_that_no_smooth_spline_can_follow_get_a_warning():
    mesh = random_mesh(0, cells=8).with_defaults()
    walls = {"right": lambda x: np.sin(3 * x[1]), ("left", "top", "bottom"): 0.0}
    with pytest.warns(UserWarning, match="cannot take the boundary data and stay smooth"):
        SplineSpace(vectors(mesh, 3, 2), normal_component=walls).project(0.0)


@pytest.mark.parametrize(("degree", "r"), SPLINES)
def test_one_function_for_a_normal_component_that_jumps_at_corners(degree, r):
    basis = vectors(SQUARE, degree, r)
    space = SplineSpace(basis, normal_component=lambda x: 1.0 * np.isclose(x[0], 1))
    assert (
        l2_error(basis, space.factorize(elasticity).solve(), lambda x: x * [[[1]], [[0]]]) < 1e-10
    )


@pytest.mark.parametrize(("r", "error"), [(1, 1e-4), (2, 1e-2)])
def test_normal_component_at_low_degree_keeps_the_smoothness(r, error):
    walls = {"right": lambda x: np.sin(3 * x[1]), ("left", "top", "bottom"): 0.0}
    basis = vectors(SQUARE, 4, r)
    u = SplineSpace(basis, normal_component=walls).factorize(elasticity).solve()
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-9
    y = np.linspace(0, 1, 30)
    np.testing.assert_allclose(basis.interpolator(u)([1 + 0 * y, y])[0], np.sin(3 * y), atol=error)


@pytest.mark.parametrize(("degree", "r"), [(7, 0), (7, 1), (9, 2)])
def test_normal_displacement_of_a_general_curve(degree, r):
    """A linear displacement, with its own tangential traction in the load."""
    mesh = scattering_mesh([], Disk((0, 0), 1.0), 0.4).scaled((1.5, 1.0))
    basis, strain = vectors(mesh, degree, r), np.array([[0.3, 0.5], [-0.1, 0.2]])
    stress = linear_stress(2.0, 1.0)((strain + strain.T) / 2)

    def exact(x):
        return np.tensordot(strain, x, 1)

    def normal_displacement(x):
        n = np.array([x[0] / 1.5**2, x[1]])
        return dot(exact(x), n) / np.hypot(*n)

    def traction(v, w):
        whole = np.tensordot(stress, w.n, 1)
        return dot(whole - dot(whole, w.n) * w.n, v)

    space = SplineSpace(basis, normal_component=normal_displacement)
    u = space.factorize(elasticity).solve((traction, basis.boundary(intorder=40)))
    assert l2_error(basis, u, exact) < 1e-7


@pytest.mark.parametrize("r", [0, 1])
def test_flow_slips_along_a_round_wall(r):
    """With friction, u = (2 - r^2) (-y, x) has the tangential stress -2 u on the unit circle."""
    element = skfem.ElementVector(ElementTriSpline(6, r)) * ElementTriSpline(4, 0)
    basis = SplineBasis(DISK, element)

    def stokes(u, p, v, q, w):
        return 2 * ddot(sym_grad(u), sym_grad(v)) - div(u) * q - div(v) * p

    friction = lambda u, p, v, q, w: 2 * dot(u, v), basis.boundary(intorder=30)
    space = SplineSpace(basis, [None, {(0.0, 0.0): 0.0}], normal_component={"outer": 0.0})
    x = space.factorize([stokes, friction]).solve(
        lambda v, q, w: 8 * (w.x[0] * v[1] - w.x[1] * v[0]) + v[0]
    )
    (u, velocities), (p, pressures) = basis.split(x)
    assert l2_error(velocities, u, lambda x: (2 - dot(x, x)) * np.array([-x[1], x[0]])) < 1e-8
    assert l2_error(pressures, p, lambda x: x[0]) < 1e-6


@pytest.mark.parametrize(("degree", "r"), [(6, 0), (7, 1)])
def test_symmetry_lines_meet_arcs_and_dirichlet_edges(degree, r):
    """A quarter of a ring whose inside is pushed out: u = (r + 3 / r) / 4 along the radius."""
    grid = skfem.MeshTri.init_tensor(np.linspace(1, 2, 5), np.linspace(0, 1, 6)).with_defaults()
    polar = MeshTriCurved.from_mesh(skfem.MeshTri2.from_mesh(grid)).with_boundaries(grid.boundaries)
    sides = polar.mapping().sub_arcs(
        np.arange(grid.nfacets), *np.outer([0, 1], np.ones(grid.nfacets))
    )
    arcs = sides[:, np.append(grid.boundaries["left"], grid.boundaries["right"])]
    ring = MeshTriCurved(polar.p, polar.t, polar.boundaries, arcs=arcs).morphed(
        lambda p: p[0] * np.cos(np.pi / 2 * p[1]), lambda p: p[0] * np.sin(np.pi / 2 * p[1])
    )
    basis = vectors(ring, degree, r)

    def exact(x):
        return x * (1 + 3 / dot(x, x)) / 4

    walls = {("top", "bottom"): 0.0, "left": -1.0}
    for conditions in (
        {"normal_component": walls | {"right": 7 / 8}},
        {"normal_component": walls, "dirichlet": {"right": exact}},
    ):
        u = SplineSpace(basis, **conditions).factorize(elasticity).solve()
        assert l2_error(basis, u, exact) < 1e-7
        assert np.abs(normal_values(basis, u, ("top", "bottom"))).max() < 1e-13


@pytest.mark.parametrize(("degree", "r"), [(3, 0), (5, 1)])
def test_rounded_coordinates_do_not_make_a_wall_stick(degree, r):
    rounded = TURNED.morphed(lambda p: (p[0] / 3).round(7), lambda p: (p[1] / 3).round(7))
    basis = vectors(rounded, degree, r)
    space = SplineSpace(basis, normal_component={("top", "bottom"): 0.0})
    assert l2_error(basis, space.project(TURN[:, 0]), lambda x: TURN[:, :1, None]) < 1e-6


def test_slip_with_bloch_sides_gives_the_modes_of_a_channel():
    basis = vectors(skfem.MeshTri().refined(2).with_defaults(), 7, 1)
    space = SplineSpace(basis, periodic=[("left", "right", np.exp(1j))], normal_component=0.0)
    values, _ = space.eigen(
        lambda u, v, w: ddot(grad(u), grad(v)), lambda u, v, w: dot(u, v), count=3
    )
    np.testing.assert_allclose(values, [1, 1 + np.pi**2, 1 + np.pi**2], rtol=1e-9)


def test_normal_component_leaves_out_dirichlet_edges_and_points():
    basis = vectors(TURNED, 5, 1)
    point = tuple(TURN @ [0.37, 0.0])
    space = SplineSpace(basis, {"top": tuple(TURN[:, 0]), point: (1.0, 2.0)}, normal_component=0.0)
    u = space.factorize(elasticity).solve()
    np.testing.assert_allclose(basis.interpolator(u)(point), [1, 2], atol=1e-11)
    np.testing.assert_allclose(basis.interpolator(u)(TURN @ [0.4, 1]), TURN[:, 0], atol=1e-11)
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-10


def test_a_point_on_a_round_slip_wall_stops_the_rotation():
    basis = vectors(DISK, 6, 1)
    space = SplineSpace(basis, {(1.0, 0.0): (None, 0.5)}, normal_component=0.2)
    u = space.factorize(elasticity).solve()
    assert l2_error(basis, u, lambda x: 0.2 * x + 0.5 * np.array([-x[1], x[0]])) < 1e-8


def test_bad_normal_components_are_named():
    basis = vectors(SQUARE, 3, 0)
    inner = tuple(np.flatnonzero(SQUARE.f2t[1] >= 0)[:3])
    for arguments, given, kind, message in [
        ((spline_basis(SQUARE, 3, 0),), 0.0, TypeError, "vector of two splines"),
        ((basis,), {inner: 0.0}, ValueError, "inside the mesh"),
        ((basis,), {(0.5, 0.0): 0.0}, ValueError, "names points"),
        ((basis,), (0.0, 1.0), TypeError, "a number or a function"),
        ((basis,), "left", TypeError, "not a boundary alone"),
        ((basis, 0.0), {"left": 0.0}, ValueError, "both dirichlet data and"),
        ((basis, {"left": (0.0, None)}), 0.0, ValueError, "both dirichlet data and"),
    ]:
        with pytest.raises(kind, match=message):
            SplineSpace(*arguments, normal_component=given)
    factors = SplineSpace(basis, {"left": 0.0}).factorize(elasticity)
    with pytest.raises(ValueError, match="same boundaries"):
        factors.solve(normal_component={"top": 1.0})
    with pytest.warns(UserWarning, match="the wall sticks"):
        SplineSpace(vectors(skfem.MeshTri.init_circle(2), 2, 0), normal_component=0.0)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_corner_value_closes_a_lid_as_with_lagrange_elements(degree):
    lagrange = skfem.Basis(SQUARE, getattr(skfem, f"ElementTriP{degree}")())
    x = lagrange.doflocs
    data = np.where(np.hypot(x[0], x[1] - 1) < 1e-9, 7.0, 1.0 * np.isclose(x[1], 1))
    fixed = lagrange.get_dofs(["top", "left"])
    expected = skfem.solve(*skfem.condense(laplace.assemble(lagrange), 0 * data, data, D=fixed))
    given = {"top": 1.0, "left": 0.0, (0.0, 1.0): 7.0}
    basis = spline_basis(SQUARE, degree, 0)
    u = SplineSpace(basis, given).factorize(laplace).solve()
    np.testing.assert_allclose(basis.interpolator(u)(x), expected, atol=1e-11)
    both = SplineSpace([basis, lagrange], [0.0, given])
    u = both.factorize(lambda u, p, v, q, w: u * v + dot(grad(p), grad(q))).solve()
    np.testing.assert_allclose(u[basis.N :], expected, atol=1e-11)


@pytest.mark.parametrize(("degree", "r"), [(1, 0), *SPLINES, (7, 0)])
@pytest.mark.parametrize("x", [0.0, 0.25, 0.3, 0.375, 1.0])
def test_value_at_a_point_of_a_straight_edge_wins(degree, r, x):
    basis = spline_basis(SQUARE, degree, r)
    factors = SplineSpace(basis, {("top", "left"): 1.0, (x, 1.0): 3.0}).factorize(laplace)
    for value, u in ((3.0, factors.solve()), (2j, factors.solve(dirichlet={(x, 1.0): 2j}))):
        assert basis.interpolator(u)([x, 1.0]) == pytest.approx(value, abs=1e-9)
        assert basis.interpolator(u)([0.0, 0.1]) == pytest.approx(1.0, abs=1e-3)
        assert np.abs(basis.interpolate(u)).max() < 4
        assert largest_jump(basis, u, r) < 1e-7
    np.testing.assert_allclose(factors.solve(dirichlet={(x, 1.0): 1.0}), 1, atol=1e-8)


def test_closed_lid_leaves_the_walls_at_rest():
    basis = spline_basis(SQUARE, 5, 1)
    corners = dict.fromkeys([(0.0, 1.0), (1.0, 1.0)], 0.0)
    u = (
        SplineSpace(basis, {"top": 1.0, ("left", "right"): 0.0} | corners)
        .factorize(laplace)
        .solve()
    )
    assert np.abs(basis.boundary(("left", "right")).interpolate(u)).max() < 1e-13
    u = SplineSpace(basis, {"top": 0.0, (0.3, 1.0): 1.0}, {"top": 0.0}).factorize(plate).solve()
    assert basis.interpolator(u)([0.3, 1.0]) == pytest.approx(1.0, abs=1e-11)


@pytest.mark.parametrize(("degree", "r"), [(3, 0), (7, 0), (5, 1), (7, 1)])
@pytest.mark.parametrize("angle", [0.0, 0.1, 0.2, 1.0, 2.0])
def test_value_at_a_point_of_an_arc_wins(degree, r, angle):
    basis, point = spline_basis(DISK, degree, r), (np.cos(angle), np.sin(angle))
    factors = SplineSpace(basis, {"outer": lambda x: x[0], point: 3.0}).factorize(laplace)
    u = factors.solve()
    assert basis.interpolator(u)(point) == pytest.approx(3.0, abs=1e-8)
    assert np.abs(basis.boundary().interpolate(u)).max() < 4
    assert (
        l2_error(basis, factors.solve(dirichlet={point: point[0]}), lambda x: x[0]) < 1e-4 / 10**r
    )


@pytest.mark.parametrize(("degree", "r"), [(5, 0), (5, 1), (7, 1), (9, 2)])
def test_points_that_agree_with_the_data_of_a_curve_cost_no_accuracy(degree, r):
    def exact(x):
        return np.exp(x[0]) * np.cos(x[1])

    basis = spline_basis(DISK, degree, r)
    points = {(np.cos(angle), np.sin(angle)): exact for angle in range(7)}
    plain, pinned = (
        l2_error(basis, SplineSpace(basis, given).factorize(laplace).solve(), exact)
        for given in (exact, {"outer": exact} | points)
    )
    assert pinned < 5 * plain


def test_value_that_cannot_be_met_gets_a_warning():
    basis = spline_basis(skfem.MeshTri(), 1, 0)
    with pytest.warns(UserWarning, match="missed by 1.0e.00.*no freedom"):
        constrain(laplace, basis.zeros(), basis, {lambda x: x[0] > -1: 0.0, (0.2, 0.2): 1.0})
