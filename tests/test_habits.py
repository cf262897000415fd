"""What users of scikit-fem write from habit works, or says what to write instead."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dd, ddot, trace
from skfem.models import laplace, mass, unit_load
from support import area, l2_error, spline_basis

from skfem_bspline import (
    Disk,
    ElementTriSpline,
    MeshTriCurved,
    SplineBasis,
    SplineSpace,
    constrain,
    read_mesh,
    scattering_mesh,
)

SQUARE = skfem.MeshTri().refined(2).with_defaults()
C0 = ElementTriSpline(3, 0)


def test_boundaries_as_scikit_fem_gives_them():
    basis, facets = (
        spline_basis(SQUARE, 5, 1),
        np.append(*(SQUARE.boundaries[n] for n in ("left", "top"))),
    )
    expected = SplineSpace(basis, {"left": 0.0, "top": 0.0}).factorize(laplace).solve(unit_load)
    for data in (
        {("left", "top"): 0.0},
        {tuple(facets): 0.0},
        {frozenset(facets.tolist()): 0.0},
        dict.fromkeys(facets, 0.0),
        {lambda x: (x[0] == 0) | (x[1] == 1): 0.0},
        {("left", lambda x: x[1] == 1): 0.0},
    ):
        np.testing.assert_allclose(
            skfem.solve(*constrain(laplace, unit_load, basis, data)), expected, atol=1e-12
        )
    kinked = spline_basis(SQUARE, 5, 1, smoothness={lambda x: x[0] == 0.5: 0})
    assert (
        l2_error(kinked, kinked.project(lambda x: abs(x[0] - 0.5)), lambda x: abs(x[0] - 0.5))
        < 1e-13
    )
    for data, message in [
        ({lambda x: x[0] == 0.3: 0.0}, "no facet"),
        ({(3, 4, 999): 0.0}, "is no boundary"),
        ({(0, 1): 0.0}, "a point or two facets"),
        ({(2.0, 0.5): 0.0}, "outside the mesh"),
        ("left", "not a boundary alone"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            SplineSpace(basis, data).project(0.0)


def test_plate_on_three_posts():
    """A free plate that is held at three points stays a plane."""
    basis, posts = spline_basis(SQUARE, 5, 1), {(0, 0): 1.0, (1.0, 0): 3.0, (0.3, 0.7): 0.9}
    u = SplineSpace(basis, posts).factorize(lambda u, v, w: ddot(dd(u), dd(v))).solve()
    assert l2_error(basis, u, lambda x: 1 + 2 * x[0] - x[1]) < 1e-10


def test_arguments_stand_where_those_of_basis_do():
    arguments = (SQUARE, C0, None, 4, np.arange(5), None, None, False)
    assert (
        abs(mass.assemble(SplineBasis(*arguments)) - mass.assemble(skfem.Basis(*arguments))).max()
        < 1e-15
    )


@pytest.mark.parametrize("kind", [SplineBasis, skfem.Basis, skfem.FacetBasis])
@pytest.mark.parametrize(
    "element",
    [C0 * C0, skfem.ElementTriP1() * C0, skfem.ElementVector(C0, 3) * skfem.ElementTriP2() * C0],
)
def test_get_dofs_inside_a_composite_is_an_error(kind, element):
    with pytest.raises(TypeError, match="constrain"):
        kind(SQUARE, element).get_dofs()


def test_get_dofs_inside_element_dg_warns():
    basis = skfem.Basis(SQUARE, skfem.ElementDG(C0))
    with pytest.warns(UserWarning, match=r"ElementTriSpline\(degree, -1\)"):
        basis.get_dofs()
    with pytest.warns(UserWarning, match="finds none"):
        skfem.ElementDG(skfem.ElementVector(C0))
    assert len(skfem.Basis(SQUARE, C0).get_dofs(elements=[0]).all()) == 10
    ours = SplineBasis(SQUARE, basis.elem)
    assert l2_error(ours, ours.project(lambda x: 1.0 * (x[0] > 0.5)), lambda x: x[0] > 0.5) < 1e-13


def test_project_on_a_plain_basis_is_an_error_unless_nothing_is_joined():
    with pytest.raises(TypeError, match="SplineBasis"):
        skfem.Basis(SQUARE, C0).project(lambda x: x[0])
    np.testing.assert_allclose(skfem.Basis(SQUARE, ElementTriSpline(3, -1)).project(2.0), 2)


def test_intorder_of_another_element_warns():
    basis = spline_basis(SQUARE, 5, 0)
    with pytest.warns(UserWarning, match="at least 10"):
        SplineSpace(spline_basis(SQUARE, 5, 0, intorder=4))
    with pytest.warns(UserWarning, match="at least 10"):
        SplineSpace(basis).factorize([mass, (mass, basis.boundary(intorder=2))])
    SplineSpace(spline_basis(SQUARE, 5, 0, intorder=8))


def test_joined_meshes_keep_their_curves():
    disk, square = scattering_mesh([], Disk((0, 0), 1.0), 0.6), skfem.MeshTri().translated((3, 0))
    for mesh in (disk + square, square + disk):
        assert area(mesh) == pytest.approx(np.pi + 1, rel=1e-13)
    assert area(disk + disk.translated((0, 3))) == pytest.approx(2 * np.pi, rel=1e-13)
    for first, second in (disk @ square, (square @ disk)[::-1]):
        assert (area(first), area(second)) == pytest.approx((np.pi, 1), rel=1e-13)
        np.testing.assert_array_equal(first.p, second.p)


def test_supported_plate_on_a_polygon_warns_and_on_its_curve_is_right():
    def bending(u, v, _):
        return 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v))

    polygon = skfem.MeshTri.init_circle(3)
    with pytest.warns(UserWarning, match="stand for a curve.*corner_angle"):
        SplineSpace(spline_basis(polygon, 5, 1), 0.0)
    SplineSpace(spline_basis(polygon, 5, 0), 0.0)
    basis = spline_basis(MeshTriCurved.from_mesh(polygon, corner_angle=0.5), 5, 1)
    u = SplineSpace(basis, 0.0).factorize(bending).solve(unit_load)
    assert basis.interpolator(u)([0.0, 0.0]) == pytest.approx(5.3 / 1.3 / 64, rel=1e-6)


def fan(z):
    """Triangles from the origin to the vertices of a star-shaped polygon."""
    ring = np.arange(len(z))
    points = np.array([np.append(z.real, 0), np.append(z.imag, 0)])
    return skfem.MeshTri(points, np.array([ring, np.roll(ring, 1), 0 * ring + len(z)]))


ARC = np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 17))
UNEVEN = np.linspace(0, 2 * np.pi, 61)[:-1] + 0.03 * np.random.default_rng(0).uniform(-1, 1, 60)


@pytest.mark.parametrize(
    ("z", "exact", "straight"),
    [
        (2 * np.cos(UNEVEN) + 1j * np.sin(UNEVEN), 2 * np.pi, 0),
        (np.append(ARC, 0) - 0.4, np.pi / 2, 2),
        (np.concatenate([ARC + 1, [1j], -ARC - 1, [-1j]]), np.pi + 4, 4),
        (np.concatenate([ARC + 1, -ARC - 1]), np.pi + 4, 2),
        (np.array([1, 1j, -1, -1j]), 2, 4),
    ],
    ids=["ellipse", "half disk", "stadium", "stadium with long edges", "square"],
)
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_fitted_curves_keep_corners_and_straight_runs(z, exact, straight, unit):
    mesh = MeshTriCurved.from_mesh(fan(unit * z), corner_angle=0.5)
    assert area(mesh) / unit**2 == pytest.approx(exact, rel=3e-7)
    assert mesh.arcs.shape[1] == len(z) - straight


def test_fitting_follows_an_inflection_and_an_interface_to_the_wall(tmp_path):
    grid = skfem.MeshTri.init_tensor(np.linspace(0, 1, 25), np.linspace(0, 1, 5))
    grid = grid.with_subdomains({"low": lambda x: x[1] < 0.5})
    wavy = grid.morphed(None, lambda x: x[1] * (1 + 0.1 * np.sin(2 * np.pi * x[0])))
    wavy.save(tmp_path / "wavy.vtk")
    for mesh in (
        MeshTriCurved.from_mesh(wavy, corner_angle=0.5),
        read_mesh(tmp_path / "wavy.vtk", corner_angle=0.5),
    ):
        x, y = mesh.arcs
        level = y / (1 + 0.1 * np.sin(2 * np.pi * x))
        assert (
            mesh.arcs.shape[1] == 48 and np.abs(level - np.round(level, 1)).max() < 1e-5
        )  # the polygon is 8e-4 off
    with pytest.raises(ValueError, match="radians"):
        MeshTriCurved.from_mesh(wavy, corner_angle=30)
