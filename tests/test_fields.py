"""Several fields at once: composite and tensor elements, and lists of bases."""

import pickle

import meshio
import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.helpers import ddd, dddd, dddot, ddot, div, dot, grad
from skfem.models import laplace, mass
from support import l2_error, random_mesh, spline_basis

from skfem_bspline import (
    Disk,
    ElementTriSpline,
    SplineBasis,
    SplineSpace,
    assemble,
    constrain,
    save_vtu,
    scattering_mesh,
    smoothness_matrix,
    solver_dissection,
    spline_dimension,
)

SQUARE = skfem.MeshTri(*random_mesh(2, 4)).with_defaults()
DISK = scattering_mesh([], Disk((0, 0), 1.0), 0.8)
C0, C1, Vector = ElementTriSpline(4, 0), ElementTriSpline(5, 1), skfem.ElementVector


def stokes(softness):
    def form(u, p, v, q, _):
        return ddot(grad(u), grad(v)) - div(u) * q - div(v) * p - softness * p * q

    return skfem.BilinearForm(form)


def swirl(x):
    return np.array([x[0] ** 2 + x[1] ** 2, -2 * x[0] * x[1]])


def pressure(x):
    return x[0] - 2 * x[1]


force = skfem.LinearForm(lambda v, q, w: -3 * v[0] - 2 * v[1])


@pytest.mark.parametrize("mesh", [SQUARE, DISK], ids=["straight", "curved"])
@pytest.mark.parametrize(
    "element",
    [
        Vector(ElementTriSpline(3, 0)) * ElementTriSpline(2, -1),
        Vector(ElementTriSpline(3, 0)) * skfem.ElementTriP2(),
        Vector(skfem.ElementTriMini()) * ElementTriSpline(1, 0),
        skfem.ElementTriRT1() * ElementTriSpline(2, 0),
    ],
)
def test_assembly_agrees_with_scikit_fem(mesh, element):
    def form(u, p, v, q, w):
        return w.x[0] * dot(u, v) + div(u) * q + dot(w.c[0], grad(p)) * q + 2 * p * div(v)

    def load(v, q, w):
        return dot(w.x, v) + w.c[1] * q.grad[1]

    ours = SplineBasis(mesh, element)
    stock = skfem.Basis(mesh, element, quadrature=ours.quadrature)
    c = np.random.default_rng(0).random(ours.N)
    for kind, function in ((skfem.BilinearForm, form), (skfem.LinearForm, load)):
        for own, theirs in ((ours, stock), (ours.boundary(), stock.boundary())):
            expected = kind(function).assemble(theirs, c=c)
            assert abs(assemble(function, own, c=c) - expected).max() < 1e-11
    assert "basis" not in vars(ours)
    assert (
        abs(skfem.BilinearForm(form).assemble(ours, c=c) - assemble(form, ours, c=c)).max() < 1e-11
    )


@pytest.mark.parametrize("other", [ElementTriSpline(2, 0), skfem.ElementTriP2()])
def test_blocks_between_two_bases(other):
    velocity = SplineBasis(DISK, Vector(C0))
    second, form = (
        velocity.with_element(other),
        skfem.BilinearForm(lambda u, q, w: w.x[1] * div(u) * q),
    )
    ours = assemble(form, velocity, second)
    assert "basis" not in vars(velocity)
    assert abs(ours - form.assemble(velocity, second)).max() < 1e-13


@pytest.mark.parametrize(
    "element",
    [
        Vector(C0) * ElementTriSpline(2, -1),
        Vector(C1) * skfem.ElementTriP2(),
        Vector(skfem.ElementTriP3()) * ElementTriSpline(1, 0),
    ],
)
def test_stokes_with_the_pressure_fixed_at_a_point(element):
    basis = SplineBasis(SQUARE, element)
    data = [swirl, {(0.3, 0.4): pressure}]
    system = constrain(assemble(stokes(0), basis), assemble(force, basis), basis, data)
    factors = SplineSpace(basis, data).factorize(stokes(0))
    for x in (
        factors.solve(force),
        skfem.solve(*system),
        skfem.solve(*system, solver=solver_dissection()),
    ):
        (u, first), (p, second) = basis.split(x)
        assert l2_error(first, u, swirl) < 1e-10 and l2_error(second, p, pressure) < 1e-9
    p, second = basis.split(factors.solve(force, dirichlet=[None, {(0.3, 0.4): 0.5}]))[1]
    assert l2_error(second, p, lambda x: pressure(x) + 1) < 1e-9


def test_floating_pressure_gets_a_warning():
    basis = SplineBasis(SQUARE, Vector(C0) * skfem.ElementTriP1())
    with pytest.warns(UserWarning, match="field 1 .* undetermined"):
        x = SplineSpace(basis, [swirl, None]).factorize(stokes(0)).solve(force)
    assert l2_error(*basis.split(x)[0][::-1], swirl) < 1e-11


@pytest.mark.parametrize("softness", [0.0, 1e-11])
def test_first_stokes_eigenvalue(softness):
    mesh = skfem.MeshTri.init_sqsymmetric().refined()
    basis = SplineBasis(mesh, Vector(ElementTriSpline(10, 0)) * ElementTriSpline(9, 0))
    space = SplineSpace(basis, [0.0, None])
    values, _ = space.eigen(stokes(softness), lambda u, p, v, q, w: dot(u, v), count=1)
    assert values[0] == pytest.approx(52.344691168, abs=1e-7)


@pytest.mark.parametrize("join", [list, lambda bases: bases[0] * bases[1]])
def test_lists_of_bases_give_a_flow_without_divergence(join, tmp_path):
    first = SplineBasis(SQUARE, Vector(C1))
    second = first.with_element(C0)
    A = assemble(lambda u, v, w: ddot(grad(u), grad(v)), first)
    B = assemble(lambda u, q, w: -div(u) * q, first, second)
    matrix = sparse.bmat([[A, B.T], [B, -1e-10 * assemble(mass, second)]])
    b = np.append(assemble(lambda v, w: np.sin(4 * w.x[0]) * v[1], first), second.zeros())
    space = SplineSpace(join([first, second]), [0.0, None])
    x = space.factorize(matrix).solve(b)
    velocity = first.interpolate(x[: first.N])
    assert np.abs(div(velocity)).max() < 1e-8 and np.abs(velocity).max() > 1e-3
    for other in (
        space.factorize(stokes(1e-10)).solve(b),
        skfem.solve(*constrain(matrix, b, join([first, second]), [0.0, None])),
    ):
        np.testing.assert_allclose(other[: first.N], x[: first.N], atol=1e-10)
    copy = pickle.loads(pickle.dumps(space.basis))
    np.testing.assert_array_equal(copy.split(x)[1][0], x[first.N :])
    save_vtu(tmp_path / "flow.vtu", join([first, second]), {("velocity", "pressure"): x})
    saved = meshio.read(tmp_path / "flow.vtu")
    expected = first.interpolator(x[: first.N])(saved.points[:, :2].T)
    np.testing.assert_allclose(saved.point_data["velocity"][:, :2].T, expected, atol=1e-12)


def test_two_alike_fields_by_name_or_with_one_datum():
    def form(u, p, v, q, w):
        return dot(grad(u), grad(v)) + dot(grad(p), grad(q))

    basis = SplineBasis(SQUARE, C1 * skfem.ElementTriP2())
    for data, expected in (
        (2.0, (2.0, 2.0)),
        ({"left": [1.0, None], "top": (None, 3j)}, (1.0, 3j)),
        ([{"left": 1.0}, lambda x: 4.0], (1.0, 4.0)),
    ):
        fields = basis.interpolate(SplineSpace(basis, data).factorize(form).solve())
        for field, value in zip(fields, expected):
            np.testing.assert_allclose(field, value, atol=1e-10)


def test_projection_of_composites_and_tensors_is_smooth(tmp_path):
    def step(x):
        return 1.0 * (x[0] > 0.5)

    scalar = SplineBasis(SQUARE, C1)
    expected, tensor = scalar.project(step), scalar.with_element(Vector(Vector(C1)))
    entries = np.arange(1, 5).reshape(2, 2)
    s = tensor.project(lambda x: np.multiply.outer(entries, step(x)))
    np.testing.assert_allclose(
        s.reshape(-1, 2, 2), np.multiply.outer(expected, entries.T), atol=1e-9
    )
    assert tensor.interpolator(s)([0.7, 0.2]) == pytest.approx(
        entries * scalar.interpolator(expected)([0.7, 0.2])
    )
    assert spline_dimension(tensor) == 4 * spline_dimension(scalar)

    mixed = scalar.with_element(Vector(skfem.ElementTriP2()) * C1)
    for given in ((swirl, step), lambda x: (swirl(x), step(x))):
        x = mixed.project(given)
        (u, first), (p, _) = mixed.split(x)
        np.testing.assert_allclose(p, expected, atol=1e-9)
        assert l2_error(first, u, swirl) < 1e-13
    np.testing.assert_allclose(mixed.project(mixed.interpolate(x)), x, atol=1e-9)
    assert np.abs(smoothness_matrix(mixed) @ x).max() < 1e-10
    save_vtu(tmp_path / "mixed.vtu", mixed, x)
    assert set(meshio.read(tmp_path / "mixed.vtu").point_data) == {"u_0", "u_1"}


def test_derivatives_of_third_order_and_above():
    basis = spline_basis(SQUARE, 9, 2)

    def exact(x):
        return x[0] ** 3 * x[1] + x[1] ** 5

    u = basis.project(exact)
    assert skfem.Functional(lambda w: ddd(w.u)[0, 1, 0]).assemble(basis, u=u) == pytest.approx(3)
    assert skfem.Functional(lambda w: dddd(w.u)[0, 0, 1, 0]).assemble(basis, u=u) == pytest.approx(
        6
    )
    assert skfem.Functional(lambda w: w.u.grad5[(1,) * 5]).assemble(basis, u=u) == pytest.approx(
        120, 1e-4
    )
    shear = skfem.Functional(lambda w: dot(ddd(w.u)[1, 1], w.n))
    for wall in (basis.boundary(), skfem.FacetBasis(SQUARE, basis.elem)):
        assert shear.assemble(wall, u=u) == pytest.approx(60)
    # The integral of (6 y)^2 + 3 (6 x)^2 + (60 y^2)^2.
    energy = assemble(lambda u, v, w: dddot(ddd(u), ddd(v)), basis)
    assert u @ energy @ u == pytest.approx(768, rel=1e-6)
    small, form = (
        spline_basis(skfem.MeshTri(), 4, 1),
        skfem.BilinearForm(lambda u, v, w: ddd(u)[0, 1, 0] * v),
    )
    stock = form.assemble(skfem.Basis(small.mesh, small.elem))
    assert abs(assemble(form, small) - stock).max() < 1e-12 < abs(stock).max()


def test_bad_input_is_named():
    basis = SplineBasis(SQUARE, Vector(C1) * skfem.ElementTriP0())
    for call, kind, message in [
        (lambda: SplineSpace(basis, 0.0), ValueError, r"\[0.0, None\]"),
        (lambda: SplineSpace(basis, [0.0, None, None]), ValueError, "2 fields"),
        (
            lambda: SplineSpace(basis, [0.0, 0.0]).project([0, 0]),
            TypeError,
            "ElementTriP0 has no nodal",
        ),
        (lambda: basis.project(1.0), ValueError, "each of the 2 fields"),
        (lambda: basis.interpolator(basis.zeros()), TypeError, "split"),
        (
            lambda: SplineSpace(basis).factorize((laplace, basis.with_element(C1))),
            ValueError,
            "another",
        ),
    ]:
        with pytest.raises(kind, match=message):
            call()


def test_the_fallback_solves_stokes_with_a_pressure_that_is_barely_held(numpy_fallbacks):
    @skfem.LinearForm
    def force(v, q, w):
        return 100 * np.exp(-30 * ((w.x[0] - 0.35) ** 2 + (w.x[1] - 0.4) ** 2)) * v[1]

    element = skfem.ElementVector(ElementTriSpline(5, 1)) * ElementTriSpline(4, 0)
    basis = SplineBasis(skfem.MeshTri().refined(3), element)
    solution = SplineSpace(basis, dirichlet=[0.0, None]).factorize(stokes(1e-10)).solve(force)
    velocity, _ = basis.interpolate(solution)
    assert np.abs(div(velocity)).max() < 1e-7 * np.abs(grad(velocity)).max()
