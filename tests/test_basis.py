"""The splines inside scikit-fem's own machinery."""

import pickle

import numpy as np
import pytest
import skfem
from skfem.helpers import dd, dot, grad, jump
from skfem.models import laplace
from skfem.visuals.matplotlib import draw, plot, plot3
from support import random_mesh, spline_basis

from skfem_bspline import ElementTriSpline, SplineBasis, assemble, constrain

MESH = random_mesh(5, 2)


def cubic(x):
    return x[0] ** 3 + 2 * x[0] * x[1] ** 2


@pytest.mark.parametrize("degree", [5, 11, 20])
def test_functionals_on_cells_and_facets(degree):
    basis = spline_basis(MESH, degree, 1)
    u = basis.project(cubic)
    laplacian = skfem.Functional(lambda w: dd(w.u)[0, 0] + dd(w.u)[1, 1])
    assert laplacian.assemble(basis, u=u) == pytest.approx(5, rel=1e-7)
    flux = skfem.Functional(lambda w: dot(grad(w.u), w.n))
    assert flux.assemble(skfem.FacetBasis(MESH, basis.elem), u=u) == pytest.approx(5, rel=1e-7)
    assert flux.assemble(basis.boundary(), u=u) == pytest.approx(5, rel=1e-7)
    sides = [skfem.InteriorFacetBasis(MESH, basis.elem, side=s).interpolate(u) for s in (0, 1)]
    np.testing.assert_allclose(sides[0].grad, sides[1].grad, atol=1e-10)


def test_discontinuous_galerkin_with_asm():
    element = ElementTriSpline(3, -1)
    basis = SplineBasis(MESH, element)
    sides = [skfem.InteriorFacetBasis(MESH, element, side=side) for side in (0, 1)]

    @skfem.BilinearForm
    def interior_penalty(u, v, w):
        ju, jv = jump(w, u, v)
        return 100 / w.h * ju * jv - (dot(grad(u), w.n) * jv + dot(grad(v), w.n) * ju) / 2

    A = skfem.asm(laplace, basis) + skfem.asm(interior_penalty, sides, sides)
    b = skfem.asm(skfem.LinearForm(lambda v, w: -10 * w.x[0] * v), basis)
    u = skfem.solve(*constrain(A, b, basis, dirichlet=cubic))
    np.testing.assert_allclose(u, basis.project(cubic), atol=1e-10)


def test_plain_basis_works_too():
    plain, ours = skfem.Basis(MESH, ElementTriSpline(5, 1)), spline_basis(MESH, 5, 1)
    b = skfem.LinearForm(lambda v, w: -10 * w.x[0] * v).assemble(plain)
    u = skfem.solve(*constrain(laplace.assemble(plain), b, plain, dirichlet=cubic))
    np.testing.assert_allclose(u, ours.project(cubic), atol=1e-11)
    np.testing.assert_allclose(plain.doflocs, ours.doflocs, atol=1e-15)


def test_plain_basis_on_a_second_order_mesh():
    mesh, element = skfem.MeshTri2.init_circle(1), ElementTriSpline(5, 1)
    plain, ours = (
        skfem.solve(*constrain(laplace.assemble(basis), basis.zeros(), basis, dirichlet=cubic))
        for basis in (skfem.Basis(mesh, element, intorder=18), SplineBasis(mesh, element))
    )
    np.testing.assert_allclose(plain, ours, atol=1e-8)


def test_points_on_edges_and_vertices():
    basis = spline_basis(MESH, 6, 1)
    u = basis.project(cubic)
    x = np.hstack([MESH.p, MESH.p[:, MESH.facets].mean(axis=1), [[0.3], [0.4]]])
    np.testing.assert_allclose(basis.probes(x) @ u, cubic(x), atol=1e-12)
    np.testing.assert_allclose(basis.interpolator(u)(x[:, None]), cubic(x)[None], atol=1e-12)
    np.testing.assert_allclose(basis.interpolator(u, derivative=(0, 1))(x), 4 * x[1], atol=1e-9)
    assert basis.point_source(MESH.p[:, 4]) @ u == pytest.approx(cubic(MESH.p[:, 4]))
    with pytest.raises(ValueError, match=r"\(2, 0.5\) is outside"):
        basis.probes(np.array([[2.0], [0.5]]))


def test_vector_projection_split_and_probes():
    basis = SplineBasis(MESH, skfem.ElementVector(ElementTriSpline(5, 1)))

    def field(x):
        return np.array([cubic(x), 1j * x[1]])

    u, x = basis.project(field), np.array([[0.2, 0.9, 0.5], [0.1, 0.4, 0.5]])
    np.testing.assert_allclose(basis.interpolator(u)(x), field(x), atol=1e-12)
    np.testing.assert_allclose(basis.probes(x) @ u, field(x).ravel(), atol=1e-12)
    (first, scalar), _ = basis.split(u)
    np.testing.assert_allclose(scalar.interpolator(first)(x), cubic(x), atol=1e-12)
    stock = skfem.Basis(MESH, basis.elem).interpolate(u)
    np.testing.assert_allclose(basis.interpolate(u).hess, stock.hess, atol=1e-9)
    np.testing.assert_allclose(basis.interpolate(u).grad, stock.grad, atol=1e-10)


def test_projection_on_a_subdomain_and_onto_lagrange_elements():
    basis = spline_basis(skfem.MeshTri().refined(1), 5, 1)
    u = basis.project(cubic, elements=lambda x: x[0] < 0.5)
    np.testing.assert_allclose(
        basis.interpolator(u)([[0.25, 0.75], [1, 1]]), [0.515625, 0], atol=1e-12
    )
    lagrange = basis.with_element(skfem.ElementTriP3())
    copy = lagrange.project(basis.interpolate(basis.project(cubic)))
    np.testing.assert_allclose(copy, cubic(lagrange.doflocs), atol=1e-12)


@pytest.mark.parametrize("degree", [1, 14])
def test_matplotlib_plots(degree):
    basis = spline_basis(MESH, degree, 0)
    u = basis.project(lambda x: 3 * x[0])
    colours = plot(basis, u, nrefs=2, shading="gouraud", ax=draw(basis)).collections[0].get_array()
    assert (colours.min(), colours.max()) == pytest.approx((0, 3), abs=1e-9)
    assert plot3(basis, u).name == "3d"


@pytest.mark.parametrize("kind", [SplineBasis, skfem.Basis, skfem.FacetBasis])
@pytest.mark.parametrize("wrap", [lambda element: element, skfem.ElementVector])
def test_get_dofs_points_to_constrain(kind, wrap):
    with pytest.raises(TypeError, match="constrain"):
        kind(MESH, wrap(ElementTriSpline(3, 0))).get_dofs()


def test_tables_are_made_only_for_stock_assembly():
    basis = spline_basis(MESH, 5, 1)
    u = basis.project(cubic)
    assemble(skfem.BilinearForm(lambda u, v, w: w.c * u * v), basis, c=u)
    repr(basis)
    assert "basis" not in vars(basis)
    laplace.assemble(basis)
    assert "basis" in vars(basis)
    assert pickle.loads(pickle.dumps(basis)).interpolator(u)([1.0, 1.0]) == pytest.approx(3)


def test_unusable_meshes_are_named():
    with pytest.raises(TypeError, match="triangles.*to_meshtri"):
        spline_basis(skfem.MeshQuad(), 3, 0)
    points, triangles = (
        np.array([[0.0, 1, 2, 0.5], [0, 0, 0, 1]]),
        np.array([[0, 1, 3], [0, 1, 2]]).T,
    )
    with pytest.raises(ValueError, match="Triangle 1 .* zero area"):
        spline_basis(skfem.MeshTri(points, triangles), 3, 0)
    points[:, 2] = 0.5, 0.5
    with pytest.raises(ValueError, match="overlaps a neighbour"):
        spline_basis(skfem.MeshTri(points, triangles), 3, 0)
    for node, position in ((4, (0.5, 0.8)), (6, (1.1, 1.1))):
        folded = skfem.MeshTri2()
        folded.doflocs[:, node] = position
        with pytest.raises(ValueError, match="folds over"):
            spline_basis(folded, 3, 0)
