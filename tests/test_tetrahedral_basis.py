"""The functions of `ElementTetSpline`, and their assembly, before any smoothness is imposed."""

from math import comb, factorial, prod

import numpy as np
import pytest
import skfem
from skfem.helpers import dd, ddot, div, dot, grad, sym_grad
from solids import ball, cube

from skfem_bspline import (
    CartesianPML,
    ElementTetSpline,
    ElementTriSpline,
    SplineBasis,
    assemble,
    helmholtz_form,
    nitsche_forms,
    pml_mass,
    solve_helmholtz,
)

MESHES = {
    "straight": lambda: skfem.MeshTet().morphed(lambda x: x[0] + 0.3 * x[1] * x[2]),
    "quadratic": lambda: skfem.MeshTet2.init_ball(0),
    "curved": lambda: ball(0.6, 4).restrict(np.arange(0, 165, 14)),
}
ON_MESHES = pytest.mark.parametrize("kind", MESHES)
FORMS = [
    lambda u, v, w: dot(grad(u), grad(v)) + u * v,
    lambda u, v, w: np.exp(w.x[0]) * dot(grad(u), grad(v)) + w.x[2] * u.grad[1] * v,
    lambda u, v, w: ddot(dd(u), dd(v)) + u.hess[0, 2] * v,
]


def test_the_order_of_the_coefficients_is_as_documented():
    mesh = skfem.MeshTet()
    shares = np.array([0.1, 0.2, 0.3, 0.4])
    values = SplineBasis(mesh, ElementTetSpline(5, 0)).point_source(
        mesh.p[:, mesh.t[:, 3]] @ shares
    )
    for index in [(5, 0, 0, 0), (2, 0, 3, 0), (1, 1, 1, 2), (0, 1, 0, 4), (0, 0, 0, 5)]:
        _, j, k, m = index
        place = 3 * 56 + comb(j + k + m + 2, 3) + comb(k + m + 1, 2) + m
        truth = factorial(5) / prod(map(factorial, index)) * prod(shares**index)
        assert values[place] == pytest.approx(truth)


@ON_MESHES
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("form", range(len(FORMS)))
def test_moments_give_the_matrices_of_scikit_fem(kind, degree, form):
    basis = SplineBasis(MESHES[kind](), ElementTetSpline(degree, 0))
    plain = skfem.Basis(basis.mesh, basis.elem, quadrature=basis.quadrature)
    sides = basis.boundary()
    plain_sides = skfem.FacetBasis(basis.mesh, basis.elem, quadrature=sides.quadrature)
    bilinear = skfem.BilinearForm(FORMS[form])
    for ours, theirs in (basis, plain), (sides, plain_sides):
        truth = bilinear.assemble(theirs).toarray()
        scale = 1e-10 * max(np.abs(truth).max(), 1)
        np.testing.assert_allclose(assemble(bilinear, ours).toarray(), truth, atol=scale)
        np.testing.assert_allclose(bilinear.assemble(ours).toarray(), truth, atol=scale)
        load = skfem.LinearForm(lambda v, w: w.x[1] * v + v.grad[2] + v.hess[0, 1])
        np.testing.assert_allclose(assemble(load, ours), load.assemble(theirs), atol=1e-9)


@ON_MESHES
def test_vectors_and_composites_assemble_as_in_scikit_fem(kind):
    element = skfem.ElementVector(ElementTetSpline(2, 0)) * skfem.ElementTetP1()
    basis = SplineBasis(MESHES[kind](), element)
    form = skfem.BilinearForm(
        lambda u, p, v, q, w: ddot(sym_grad(u), sym_grad(v)) - div(u) * q - 2 * div(v) * p
    )
    truth = form.assemble(skfem.Basis(basis.mesh, element, quadrature=basis.quadrature))
    assert abs(assemble(form, basis) - truth).max() < 1e-12


@ON_MESHES
def test_derivatives_agree_with_differences(kind):
    basis = SplineBasis(MESHES[kind](), ElementTetSpline(4, -1), intorder=2)
    c = np.random.default_rng(0).normal(size=basis.N)
    field, x = basis.interpolate(c), np.asarray(basis.global_coordinates())
    np.testing.assert_allclose(basis.interpolator(c)(x), field, atol=1e-12)
    np.testing.assert_allclose(basis.probes(x.reshape(3, -1)) @ c, np.ravel(field), atol=1e-12)
    for derivative in [(0,), (2,), (1, 1), (0, 2)]:
        lower = basis.interpolator(c, derivative=derivative[1:])
        step = 1e-6 * np.eye(3)[derivative[0]][:, None, None]
        truth = (lower(x + step) - lower(x - step)) / 2e-6
        at_rule = (field.grad if len(derivative) == 1 else field.hess)[derivative]
        for found in at_rule, basis.interpolator(c, derivative=derivative)(x):
            np.testing.assert_allclose(found, truth, atol=1e-7 * np.abs(truth).max())


def test_the_highest_degree_integrates_exactly():
    basis = SplineBasis(skfem.MeshTet(), ElementTetSpline(12, 0))
    x = basis.doflocs[0]  # the coefficients of the function x
    assert x @ assemble(FORMS[0], basis) @ x == pytest.approx(4 / 3, rel=1e-11)
    assert x @ assemble(lambda u, v, w: w.x[1] ** 9 * u * v, basis) @ x == pytest.approx(1 / 30)
    assert x @ assemble(lambda u, v, w: w.n[0] * u * v, basis.boundary()) @ x == pytest.approx(1)


def test_what_tetrahedra_lack_is_refused():
    with pytest.raises(ValueError, match="-1, 0 or 1, not 2"):
        ElementTetSpline(9, 2)
    with pytest.raises(ValueError, match="from 1 to 12"):
        ElementTetSpline(13, 0)
    with pytest.raises(TypeError, match="use ElementTetSpline"):
        SplineBasis(cube(0.5), ElementTriSpline(3, 0))
    with pytest.raises(TypeError, match="use ElementTriSpline"):
        SplineBasis(skfem.MeshTri(), ElementTetSpline(3, 0))
    with pytest.raises(TypeError, match="to_meshtet"):
        SplineBasis(skfem.MeshHex(), ElementTetSpline(3, 0))
    basis = SplineBasis(MESHES["quadratic"](), ElementTetSpline(3, 0))
    with pytest.raises(ValueError, match=r"shape \(3, ...\)"):
        basis.interpolator(basis.zeros())([0.1, 0.1])
    with pytest.raises(ValueError, match="up to the second order"):
        basis.interpolator(basis.zeros(), derivative=(0, 0, 1))([0.1, 0.1, 0.1])
    with pytest.raises(TypeError, match="constrain"):
        skfem.Basis(basis.mesh, basis.elem).get_dofs()


def test_the_plane_forms_for_waves_refuse_tetrahedra():
    basis = SplineBasis(skfem.MeshTet(), ElementTetSpline(2, 0))
    for call in (
        lambda: assemble(helmholtz_form(1.0), basis),
        lambda: pml_mass(CartesianPML(0.5, 1.0)).assemble(basis.with_element(skfem.ElementTetP1())),
        lambda: nitsche_forms(basis.boundary(), 1.0),
        lambda: solve_helmholtz(basis.mesh, 1.0),
    ):
        with pytest.raises(TypeError, match="On tetrahedra, write the form"):
            call()
