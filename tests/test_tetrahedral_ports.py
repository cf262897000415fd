"""Programs for scikit-fem's tetrahedra, with the element, the basis and `condense` exchanged.

The problems are of the kinds in scikit-fem's gallery. C^0 splines of degree 1 and 2 span the spaces
of P1 and P2, so they must give the same function. Other splines must come closer to the truth.
"""

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, minres, splu
from skfem.helpers import ddot, det, dot, grad, identity, inv, mul, transpose
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace
from solids import grid, l2_error, scalars, vectors

from skfem_bspline import SplineSpace, assemble, constrain, solver_dissection

LAGRANGE = {1: skfem.ElementTetP1(), 2: skfem.ElementTetP2()}
VECTOR_P2 = skfem.ElementVector(skfem.ElementTetP2())


def assert_same_function(basis, u, lagrange, expected, tolerance=1e-9):
    """Compare at the quadrature points of the Lagrange basis."""
    values = np.asarray(lagrange.interpolate(expected))
    found = np.asarray(lagrange.with_element(basis.elem).interpolate(u))
    assert np.abs(found - values).max() < tolerance * np.abs(values).max()


def lagrange_poisson(mesh, degree):
    basis = skfem.Basis(mesh, LAGRANGE[degree])
    A, b = laplace.assemble(basis), unit_load.assemble(basis)
    return basis, skfem.solve(*skfem.condense(A, b, D=basis.get_dofs()))


def spline_poisson(basis):
    return constrain(laplace.assemble(basis), unit_load.assemble(basis), basis, dirichlet=0.0)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("has_ilu", [False, True])
def test_poisson_by_conjugate_gradients(degree, has_ilu):
    basis = scalars(grid(4), degree, 0)
    system = spline_poisson(basis)
    options = {"M": skfem.build_pc_ilu(system[0])} if has_ilu else {}
    u = skfem.solve(*system, solver=skfem.solver_iter_pcg(rtol=1e-11, **options))
    assert_same_function(basis, u, *lagrange_poisson(basis.mesh, degree))


@pytest.mark.parametrize(("degree", "r"), [(4, 0), (8, 1)])
def test_poisson_at_a_higher_degree_is_closer_to_the_fourier_series(degree, r):
    i, j, k = np.ix_(*[np.arange(1.0, 200, 2)] * 3)
    integral = (512 / np.pi**8 / (i * j * k) ** 2 / (i**2 + j**2 + k**2)).sum()
    basis = scalars(grid(3), degree, r)
    system = constrain(assemble(laplace, basis), assemble(unit_load, basis), basis, dirichlet=0.0)
    found = assemble(unit_load, basis) @ skfem.solve(*system, solver=solver_dissection())
    p2, u = lagrange_poisson(basis.mesh, 2)
    assert 0 < integral - found < (integral - unit_load.assemble(p2) @ u) / 5


def test_poisson_on_the_curved_cells_of_scikit_fem():
    def truth(x):
        return (1 - (x**2).sum(axis=0)) / 6

    basis = scalars(skfem.MeshTet2.init_ball(1), 4, 0)
    u = skfem.solve(*spline_poisson(basis))
    assert l2_error(basis, u, truth) < l2_error(*lagrange_poisson(basis.mesh, 2), truth)


def test_adaptive_refinement_sees_the_same_jumps():
    def indicators(basis, u):
        sides = [skfem.InteriorFacetBasis(basis.mesh, basis.elem, side=s) for s in (0, 1)]
        kink = sides[0].interpolate(u).grad - sides[1].interpolate(u).grad
        squares = skfem.Functional(lambda w: w.h * dot(kink, w.n) ** 2).elemental(sides[0])
        on_faces = np.bincount(sides[0].find, squares, basis.mesh.nfacets)
        return on_faces[basis.mesh.t2f].sum(axis=0)

    mesh = grid(2).remove_elements(lambda x: (x > 0.5).all(axis=0))
    for _ in range(4):
        basis = scalars(mesh, 2, 0)
        found = indicators(basis, skfem.solve(*spline_poisson(basis)))
        expected = indicators(*lagrange_poisson(mesh, 2))
        np.testing.assert_allclose(found, expected, atol=1e-9 * expected.max())
        mesh = mesh.refined(skfem.adaptive_theta(found))


STEEL = linear_elasticity(*lame_parameters(210e9, 0.3))
inertia = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v))


def bar(refinements=0):
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, 2, 5), np.array([0, 0.3]), np.array([0, 0.4]))
    return mesh.refined(refinements).with_boundaries({"wall": lambda x: x[0] == 0})


def lowest(system):
    return skfem.solve(*system, solver=skfem.solver_eigen_scipy_sym(k=4, sigma=0.0))


def lagrange_vibrations(mesh):
    basis = skfem.Basis(mesh, VECTOR_P2)
    K, M = STEEL.assemble(basis), inertia.assemble(basis)
    return basis, *lowest(skfem.condense(K, M, D=basis.get_dofs("wall")))


def test_vibrations_of_a_bar_from_a_file(tmp_path):
    bar().save(tmp_path / "bar.vtk")
    mesh = skfem.MeshTet.load(tmp_path / "bar.vtk")
    basis = vectors(mesh, 2, 0)
    K, M = STEEL.assemble(basis), inertia.assemble(basis)
    values, modes = lowest(constrain(K, M, basis, dirichlet={"wall": 0.0}))
    p2, expected, shapes = lagrange_vibrations(mesh)
    np.testing.assert_allclose(values, expected, rtol=1e-8)
    found, at_vertices = basis.interpolator(modes[:, 0])(mesh.p), shapes[p2.nodal_dofs, 0]
    np.testing.assert_allclose(found * np.sign(np.vdot(found, at_vertices)), at_vertices, atol=1e-9)


def test_vibrations_with_continuous_stress_match_p2_on_a_finer_mesh():
    basis = vectors(bar(), 6, 1)
    K, M = assemble(STEEL, basis), assemble(inertia, basis)
    values, _ = lowest(constrain(K, M, basis, dirichlet={"wall": 0.0}))
    coarse, fine = (lagrange_vibrations(bar(refinements))[1] for refinements in (0, 2))
    assert (np.abs(values - fine) < (coarse - fine) / 5).all()


def stokes_system(velocity, pressure):
    A, B = vector_laplace.assemble(velocity), divergence.assemble(velocity, pressure)
    stirring = skfem.LinearForm(lambda v, w: w.x[2] * v[0]).assemble(velocity)
    return sparse.bmat([[A, -B.T], [-B, None]], "csr"), np.append(stirring, pressure.zeros())


def by_minres(system, pressure):
    """Precondition by blocks, which needs the pressure's unknowns to stay the last ones."""
    n, weights = system[0].shape[0] - pressure.N, mass.assemble(pressure).diagonal()
    viscous = splu(system[0][:n, :n].tocsc())
    blocks = LinearOperator(
        system[0].shape, lambda r: np.append(viscous.solve(r[:n]), r[n:] / weights), dtype=float
    )
    x = skfem.solve(*system, solver=skfem.solver_iter_krylov(minres, M=blocks, rtol=1e-13))
    u, p = np.split(x, [-pressure.N])
    return u, p - np.average(p, weights=weights)


def test_stokes_flow_in_a_ball_with_a_block_preconditioner():
    mesh = skfem.MeshTet.init_ball(2)
    basis, p2 = vectors(mesh, 2, 0), skfem.Basis(mesh, VECTOR_P2)
    pressure = basis.with_element(skfem.ElementTetP1())
    system = constrain(*stokes_system(basis, pressure), [basis, pressure], dirichlet=[0.0, None])
    u, p = by_minres(system, pressure)
    p1 = p2.with_element(skfem.ElementTetP1())
    flow, expected = by_minres(skfem.condense(*stokes_system(p2, p1), D=p2.get_dofs()), p1)
    assert_same_function(basis, u, p2, flow, 1e-7)
    np.testing.assert_allclose(p, expected, atol=1e-7)
    assert l2_error(pressure, p, lambda x: x[0] * x[2] / 2) < 0.02


def rubber_step(solid, pressure, u, p, assembled):
    """Return Newton's system for the energy |F|^2 / 2 + p (det F - 1) of incompressible rubber."""
    gradient, p = solid.interpolate(u).grad, np.asarray(pressure.interpolate(p))
    F = gradient + identity(gradient)
    J, G = det(F), transpose(inv(F))

    @skfem.BilinearForm
    def tangent(du, v, w):
        turned = mul(w.G, mul(transpose(grad(du)), w.G))
        change = ddot(w.G, grad(du)) * w.G - turned
        return ddot(grad(du) + w.p * w.J * change, grad(v))

    swelling = skfem.BilinearForm(lambda du, q, w: w.J * ddot(w.G, grad(du)) * q)
    A, B = assembled(tangent, solid, G=G, J=J, p=p), assembled(swelling, solid, pressure, G=G, J=J)
    force = assembled(skfem.LinearForm(lambda v, w: ddot(w.P, grad(v))), solid, P=F + p * J * G)
    excess = skfem.LinearForm(lambda q, _: (J - 1) * q).assemble(pressure)
    return sparse.bmat([[A, B.T], [B, None]], "csr"), -np.append(force, excess)


def stretch_rubber(solid, u, reduced, assembled=skfem.asm):
    """Run Newton's method from u, which has the boundary data; return u and the pressure."""
    pressure = solid.with_element(skfem.ElementTetP1())
    p = pressure.zeros() - 1
    for _ in range(10):
        step = skfem.solve(*reduced(*rubber_step(solid, pressure, u, p, assembled), pressure))
        u, p = u + step[: solid.N], p + step[solid.N :]
        if np.abs(step).max() < 1e-8:
            return u, p
    raise AssertionError("Newton's method did not converge.")


def spline_rubber(basis, held, pulled):
    def reduced(K, f, pressure):
        return constrain(K, f, [basis, pressure], dirichlet=[held, None])

    start = SplineSpace(basis, held | pulled).project(
        lambda x: np.multiply.outer([0.3, 0, 0], x[0])
    )
    return stretch_rubber(basis, start, reduced, assemble)


def test_rubber_between_two_grips():
    mesh = grid(2)
    basis, p2 = vectors(mesh, 2, 0, intorder=4), skfem.Basis(mesh, VECTOR_P2, intorder=4)
    u, p = spline_rubber(basis, {"left": 0.0, "right": 0.0}, {"right": (0.3, 0.0, 0.0)})
    start = p2.project(lambda x: np.multiply.outer([0.3, 0, 0], x[0]))
    grips = p2.get_dofs({"left", "right"})
    shape, expected = stretch_rubber(p2, start, lambda K, f, _: skfem.condense(K, f, D=grips))
    assert_same_function(basis, u, p2, shape)
    np.testing.assert_allclose(p, expected, atol=1e-9)


@pytest.mark.parametrize(("degree", "r"), [(3, 0), (6, 1)])
def test_rubber_on_rollers_keeps_its_volume(degree, r):
    basis = vectors(grid(1), degree, r)
    rollers = {
        "left": (0.0, None, None),
        "right": (0.0, None, None),
        "bottom": (None, 0.0, None),
        "front": (None, None, 0.0),
    }
    u, p = spline_rubber(basis, rollers, {"right": (0.3, None, None)})
    strains = np.array([1.3, 1.3**-0.5, 1.3**-0.5]) - 1
    assert l2_error(basis, u, lambda x: strains[:, None, None] * x) < 1e-9
    np.testing.assert_allclose(p, -1 / 1.3, rtol=1e-9)
