"""Splines that are smooth across the sides of a cell."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, mass
from support import LOW_DEGREE, l2_error, spline_basis

from skfem_bspline import (
    CartesianPML,
    Disk,
    ElementTriSpline,
    Polygon,
    Rectangle,
    SplineBasis,
    SplineSpace,
    assemble,
    constrain,
    scattering_mesh,
    spline_dimension,
)

pytestmark = pytest.mark.filterwarnings(LOW_DEGREE)
STEPS = np.array([[1.0, 0.0], [0.4, 0.9]])
SKEW = scattering_mesh(
    [],
    Polygon([(0, 0), (1, 0), (1.4, 0.9), (0.4, 0.9)]),
    lambda x: 0.2 + 0.15 * x[0],
    periodic=True,
)
SQUARE = scattering_mesh([], Rectangle((0, 0), (1, 1)), 0.3, periodic=True)
BOTH = [("left", "right"), ("bottom", "top")]


def shuffled(mesh):
    """The same mesh with random vertex numbers, so that opposite facets run either way."""
    order = np.random.default_rng(0).permutation(mesh.nvertices)
    other = skfem.MeshTri(mesh.p[:, order], np.argsort(order)[mesh.t])
    middles = mesh.p[:, mesh.facets].mean(axis=1)

    def test(facets):
        return lambda x: np.hypot(*(x[..., None] - middles[:, None, facets])).min(axis=1) < 1e-9

    return other.with_boundaries({name: test(f) for name, f in mesh.boundaries.items()})


@pytest.mark.parametrize("factors", [(1, 1), (-1, np.exp(0.7j)), (2.0, 0.5 + 1j)], ids=str)
@pytest.mark.parametrize(("degree", "r"), [(1, 0), (3, 0), (4, 1), (6, 1), (8, 2), (9, 2)])
def test_derivatives_agree_across_the_seams(factors, degree, r):
    basis = spline_basis(shuffled(SKEW), degree, r)
    space = SplineSpace(basis, periodic=[(*pair, f) for pair, f in zip(BOTH, factors)])
    noise = basis.interpolate(np.random.default_rng(0).standard_normal(basis.N))
    u, t = space.project(noise), np.linspace(0, 1, 23)
    for step, along, factor in zip(STEPS, STEPS[::-1], factors):
        for order in range(r + 2):
            spline = basis.interpolator(u, derivative=(int(along[0] == 1),) * order)
            near, far = spline(np.outer(along, t)), spline(np.outer(along, t) + step[:, None])
            jump = np.abs(far - factor * near).max() / np.abs(far).max()
            assert jump < 1e-8 if order <= r else jump > 1e-3
    assert (
        abs(((noise - basis.interpolate(u)) * basis.interpolate(u.conj()) * basis.dx).sum()) < 1e-11
    )


@pytest.mark.parametrize("q", [(0.0, 0.0), (np.pi, 0.0), (0.7, -1.9)], ids=str)
@pytest.mark.parametrize(("degree", "r"), [(8, 0), (9, 1), (8, 2)])
def test_empty_lattice_has_the_bands_of_plane_waves(q, degree, r):
    periodic = [(*pair, np.exp(1j * step @ q)) for pair, step in zip(BOTH, STEPS)]
    values, _ = SplineSpace(spline_basis(SKEW, degree, r), periodic=periodic).eigen(
        laplace, mass, count=4
    )
    orders = np.array(np.meshgrid(*[np.arange(-2, 3)] * 2)).reshape(2, -1)
    exact = np.sort(((q + 2 * np.pi * np.linalg.solve(STEPS, orders).T) ** 2).sum(axis=1))
    np.testing.assert_allclose(values, exact[:4], atol=2e-7)
    assert values.dtype == float


@pytest.mark.parametrize("growth", [0.0, 1.3j, 0.8, 0.5 + 1j])
@pytest.mark.parametrize(
    "element",
    [ElementTriSpline(8, 1), ElementTriSpline(8, 2), skfem.ElementTriP4()],
    ids=["C1", "C2", "P4"],
)
def test_strip_with_data_on_its_walls(growth, element):
    """u = exp(g x) cos(g y) + sin(2 pi x) exp(g x) y is quasi-periodic, and so is its source."""

    def exact(x):
        return np.exp(growth * x[0]) * (np.cos(growth * x[1]) + np.sin(2 * np.pi * x[0]) * x[1])

    def source(x):
        wave = (4 * np.pi**2 - growth**2) * np.sin(2 * np.pi * x[0]) - 4 * np.pi * growth * np.cos(
            2 * np.pi * x[0]
        )
        return np.exp(growth * x[0]) * wave * x[1]

    basis = SplineBasis(SQUARE, element * ElementTriSpline(1, -1))
    conditions = {"dirichlet": [exact, None], "periodic": [("left", "right", np.exp(growth))]}
    A = assemble(lambda u, p, v, q, w: dot(grad(u), grad(v)) + p * q, basis)
    b = assemble(lambda v, q, w: source(w.x) * v, basis)
    for x in (
        SplineSpace(basis, **conditions).factorize(A).solve(b),
        skfem.solve(*constrain(A, b, basis, **conditions)),
    ):
        u, own = basis.split(x)[0]
        assert l2_error(own, u, exact) < (3e-4 if element.maxdeg == 4 else 1e-7)


def test_one_cell_of_two_triangles():
    basis = spline_basis(skfem.MeshTri().with_defaults(), 16, 1)
    values, _ = SplineSpace(basis, periodic=[("left", "right", 1j), BOTH[1]]).eigen(
        laplace, mass, count=2
    )
    np.testing.assert_allclose(values / np.pi**2, [1 / 4, 9 / 4], rtol=1e-10)


def test_rounded_coordinates_do_not_lock():
    errors = []
    for digits in (16, 7):
        mesh = skfem.MeshTri(np.round(SKEW.p / 3, digits), SKEW.t, SKEW.boundaries)
        space = SplineSpace(spline_basis(mesh, 9, 2), periodic=BOTH)

        def exact(x):
            return np.sin(2 * np.pi * x[1] / 0.3)

        errors.append(l2_error(space.basis, space.project(exact), exact))
    assert errors[1] < errors[0] + 1e-7


@pytest.mark.parametrize("directions", [[0], [0, 1]])
def test_periodic_meshes_of_scikit_fem(directions):
    grid = np.linspace(0, 1, 6)
    mesh = skfem.MeshTri1DG.init_tensor(grid, grid, periodic=directions)
    basis = spline_basis(mesh, 8, 1)

    def exact(x):
        return np.sin(2 * np.pi * x[0] + 1) * np.sin(2 * np.pi * x[1])

    b = assemble(lambda v, w: (1 + 8 * np.pi**2) * exact(w.x) * v, basis)
    plain = skfem.Basis(mesh, basis.elem)
    for own, A in (
        (basis, [laplace, mass]),
        (plain, laplace.assemble(plain) + mass.assemble(plain)),
    ):
        assert l2_error(basis, skfem.solve(*constrain(A, b, own, dirichlet=0.0)), exact) < 1e-7
    assert basis.interpolator(basis.project(exact))([1.0, 0.3]) == pytest.approx(
        exact([1.0, 0.3]), abs=1e-6
    )
    if directions == [0]:
        assert basis.boundary().dx.sum() == pytest.approx(2)
        assert basis.boundary(lambda x: x[1] == 1).dx.sum() == pytest.approx(1)
    else:
        # This torus has 25 vertices and 75 edges.
        mixed = SplineBasis(mesh, ElementTriSpline(2, 0) * skfem.ElementTriP1())
        assert spline_dimension(mixed) == 4 * 25 + 25


def test_mesher_matches_sides_near_small_features_and_along_a_layer():
    rod = Disk((0.15, 0.3), 0.1)
    for outer, periodic in (
        (Rectangle((0, 0), (1, 1)), BOTH),
        (CartesianPML(((0, 0), (1, 1)), ((0, -1), (1, 2))), BOTH[:1]),
    ):
        mesh = scattering_mesh([], outer, 0.4, inclusions=[rod], periodic=range(len(periodic)))
        left, right = (
            np.unique(mesh.p[1, mesh.facets[:, mesh.boundaries[name]]]) for name in BOTH[0]
        )
        np.testing.assert_allclose(left, right, atol=1e-15)
        assert np.diff(right).min() < 0.2
        assert (
            np.abs(SplineSpace(spline_basis(mesh, 2, 0), periodic=periodic).project(1.0) - 1).max()
            < 1e-10
        )


def test_bad_input_is_named():
    basis = spline_basis(SQUARE, 3, 0)
    uneven = skfem.MeshTri().refined(1).refined(np.array([0])).with_defaults()
    with pytest.raises(
        ValueError, match=r"do not match: the vertex at \(0, 0.25\) has no partner at \(1, 0.25\)"
    ):
        SplineSpace(spline_basis(uneven, 3, 0), periodic=BOTH)
    for periodic, kind, message in [
        (("left", "right"), TypeError, "list like"),
        ([("left", "top")], ValueError, "do not match"),
        ([("left", "left")], ValueError, "two different parts"),
        ([("left", "right", 0)], ValueError, "other than 0"),
        ([("left", "right"), ("right", "left")], ValueError, "twice"),
    ]:
        with pytest.raises(kind, match=message):
            SplineSpace(basis, periodic=periodic)
    with pytest.raises(ValueError, match="parallelogram"):
        scattering_mesh([], Disk((0, 0), 1.0), 0.5, periodic=True)
