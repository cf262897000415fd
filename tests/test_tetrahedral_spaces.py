"""C^0 and C^1 splines on tetrahedra: their dimension, their smoothness and their convergence."""

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from scipy.special import spherical_jn
from skfem.helpers import dot, grad
from skfem.models import laplace, mass, unit_load
from solids import (
    ball,
    cube,
    cylinder,
    gradient_jump,
    grid,
    l2_error,
    scalars,
    shuffled,
    wave,
    wave_load,
)
from support import plate

from skfem_bspline import SplineSpace, assemble, constrain, smoothness_matrix, spline_dimension
from skfem_bspline.meshing.topology import cell_adjacency, centroids
from skfem_bspline.runtime import memory
from skfem_bspline.solvers.bisection import bisect

LAGRANGE = {1: skfem.ElementTetP1(), 2: skfem.ElementTetP2()}


def poisson(basis, **conditions):
    return SplineSpace(basis, **conditions).factorize(laplace).solve(wave_load)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("make", [lambda: shuffled(cube(0.3)), lambda: skfem.MeshTet2.init_ball(2)])
def test_low_degrees_give_the_solutions_of_scikit_fem(degree, make):
    mesh = make()
    basis = scalars(mesh, degree, 0, intorder=4)
    plain = skfem.Basis(mesh, LAGRANGE[degree], intorder=4)
    system = laplace.assemble(plain), wave_load.assemble(plain)
    truth = skfem.solve(*skfem.condense(*system, x=wave(plain.doflocs), D=plain.get_dofs()))
    system = laplace.assemble(basis), wave_load.assemble(basis)
    for u in skfem.solve(*constrain(*system, basis, wave)), poisson(basis, dirichlet=wave):
        np.testing.assert_allclose(basis.interpolate(u), plain.interpolate(truth), atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_continuous_splines_converge_at_the_full_order(degree):
    bases = [scalars(shuffled(grid(n)), degree, 0, intorder=2 * degree + 4) for n in (3, 6)]
    coarse, fine = (l2_error(basis, poisson(basis, dirichlet=wave), wave) for basis in bases)
    assert np.log2(coarse / fine) > degree + 0.8


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_ball_converges_at_the_full_order(degree):
    """The data are zero on the true sphere, so the error of the geometry counts too."""

    def truth(x):
        return np.sinc(np.linalg.norm(x, axis=0))

    load = skfem.LinearForm(lambda v, w: np.pi**2 * truth(w.x) * v)
    bases = [scalars(ball(size, degree), degree, 0) for size in (0.4, 0.2)]
    coarse, fine = (
        l2_error(b, SplineSpace(b, 0.0).factorize(laplace).solve(load), truth) for b in bases
    )
    steps = (bases[1].nelems / bases[0].nelems) ** (1 / 3)
    assert np.log(coarse / fine) / np.log(steps) > degree + 0.7


def test_a_refined_ball_converges_at_the_full_order():
    meshes = [ball(0.6, 5), ball(0.6, 5).refined()]
    bases = [scalars(mesh, 4, 0) for mesh in meshes]
    coarse, fine = (l2_error(basis, poisson(basis, dirichlet=wave), wave) for basis in bases)
    assert np.log2(coarse / fine) > 4.6


def test_the_eigenvalues_of_a_ball():
    values, _ = SplineSpace(scalars(ball(0.5, 8), 8, 0), 0.0).eigen(laplace, mass, count=9)
    zeros = [brentq(lambda k, n=n: spherical_jn(n, k), 3, 6) for n in range(3)]
    np.testing.assert_allclose(values, np.repeat(zeros, [1, 3, 5]) ** 2, rtol=1e-7)


def test_the_highest_degree_is_accurate():
    basis = scalars(grid(1), 12, 0)
    assert l2_error(basis, poisson(basis, dirichlet=wave), wave) < 1e-8


@pytest.mark.parametrize(("degree", "error"), [(6, 1e-5), (8, 1e-7)])
def test_smooth_splines_have_no_jump_of_the_gradient(degree, error):
    basis = scalars(shuffled(cube(0.5)), degree, 1)
    u = poisson(basis, dirichlet=wave)
    assert l2_error(basis, u, wave) < error
    assert np.abs(smoothness_matrix(basis) @ u).max() < 1e-9
    if degree == 6:
        continuous = poisson(scalars(basis.mesh, degree, 0), dirichlet=wave)
        assert gradient_jump(basis, u) < 1e-9 < 1e-5 < gradient_jump(basis, continuous)


@pytest.mark.parametrize("noise", [1e-4, 1e-5, 1e-7])
def test_faces_that_are_almost_in_one_plane_cost_no_accuracy(noise):
    mesh = grid(3)
    is_inner = np.isin(np.arange(mesh.nvertices), mesh.interior_nodes())
    steps = noise * is_inner * np.random.default_rng(0).normal(size=mesh.p.shape)
    exact, noisy = (scalars(m, 6, 1) for m in (mesh, mesh.translated(steps)))
    errors = [l2_error(basis, poisson(basis, dirichlet=wave), wave) for basis in (exact, noisy)]
    assert errors[1] < 2 * errors[0] < 2e-5


def test_dependent_conditions_are_harmless_beside_a_mass_matrix_of_high_degree():
    basis = scalars(grid(2), 12, 1)
    assert l2_error(basis, basis.project(wave), wave) < 1e-11


def test_the_smoothness_matrix_vanishes_on_a_polynomial_but_not_on_a_kink():
    basis = scalars(shuffled(skfem.MeshTet()), 3, 1)
    cubic = scalars(basis.mesh, 3, -1).project(lambda x: x[0] * x[1] * x[2] + x[2] ** 3)
    H = smoothness_matrix(basis)
    assert H.shape == (4 * (10 + 6), 100)
    assert np.abs(H @ cubic).max() < 1e-12
    assert np.abs(H @ scalars(basis.mesh, 3, 0).project(wave)).max() > 1e-3


@pytest.mark.parametrize("degree", [4, 6, 7])
def test_the_dimension_is_that_of_alfeld_schumaker_and_whiteley(degree):
    mesh = grid(2)
    mesh = mesh.translated(np.random.default_rng(0).uniform(-0.1, 0.1, mesh.p.shape))
    d, T, outer = degree, mesh.nelements, len(mesh.boundary_nodes())
    inner = mesh.nvertices - outer
    smooth = d * (d - 1) * (d - 5) * T // 6 + 3 * (d - 1) * inner + d * (d - 1) * outer
    assert spline_dimension(scalars(mesh, d, 1)) == smooth + 1 + 5 * d - 2 * d**2
    inside = [(d - 1), (d - 1) * (d - 2) // 2, (d - 1) * (d - 2) * (d - 3) // 6]
    continuous = mesh.nvertices + np.dot(inside, [mesh.nedges, mesh.nfacets, T])
    assert spline_dimension(scalars(mesh, d, 0)) == continuous


def test_the_clamped_biharmonic_problem():
    def truth(x):
        return np.prod(np.sin(np.pi * x) ** 2, axis=0)

    @skfem.LinearForm
    def load(v, w):  # u is a sum of products of cos(2 pi x_i), on which the operator is a number
        terms = -np.cos(2 * np.pi * w.x) / 2
        factors = [
            np.prod(
                [terms[i] if is_in else 0.5 + 0 * terms[i] for i, is_in in enumerate(c)], axis=0
            )
            * (4 * np.pi**2 * sum(c)) ** 2
            for c in np.ndindex(2, 2, 2)
        ]
        return sum(factors) * v

    basis = scalars(cube(0.22), 7, 1)
    assert basis.nelems >= 400
    u = SplineSpace(basis, 0.0, 0.0).factorize(plate).solve(load)
    assert l2_error(basis, u, truth) < 1e-4 * l2_error(basis, 0 * u, truth)


@pytest.mark.parametrize("r", [0, 1])
def test_projections_and_residuals(r):
    basis = scalars(cube(0.5), 6, r)
    space = SplineSpace(basis, dirichlet={"left": 0.0})
    assert l2_error(basis, basis.project(wave), wave) < 2e-5
    A, b = assemble(laplace, basis), assemble(unit_load, basis)
    u = space.factorize(A).solve(b)
    assert l2_error(basis, u, lambda x: x[0] - x[0] ** 2 / 2) < 1e-10
    assert np.abs(space.residual(b - A @ u)).max() < 1e-8 * np.abs(space.residual(b)).max()
    np.testing.assert_allclose(skfem.solve(*space.condense(A, b)), u, atol=1e-7)


def test_smooth_splines_find_the_eigenvalues_of_a_cube():
    values, _ = SplineSpace(scalars(cube(0.5), 7, 1), 0.0).eigen(laplace, mass, count=4)
    np.testing.assert_allclose(values / np.pi**2, [3, 6, 6, 6], rtol=1e-6)


def test_discontinuous_splines_serve_an_interior_penalty_method():
    basis = scalars(grid(2), 3, -1)
    sides = [skfem.InteriorFacetBasis(basis.mesh, basis.elem, side=side) for side in (0, 1)]

    @skfem.BilinearForm
    def penalty(u, v, w):
        ju, jv = (-1) ** w.idx[0] * u, (-1) ** w.idx[1] * v
        return 100 / w.h * ju * jv - (dot(grad(u), w.n) * jv + dot(grad(v), w.n) * ju) / 2

    space = SplineSpace(basis, dirichlet=lambda x: x[0] ** 2 * x[1])
    u = space.factorize([laplace, (penalty, sides)]).solve(lambda v, w: -2 * w.x[1] * v)
    assert l2_error(basis, u, lambda x: x[0] ** 2 * x[1]) < 1e-11


def test_a_subdomain_of_a_curved_mesh():
    mesh = ball(0.5, 5).with_subdomains({"half": lambda x: x[2] > 0})
    basis = scalars(mesh, 5, 0, elements="half")
    assert l2_error(basis, poisson(basis, dirichlet=wave), wave) < 2e-3


def test_smooth_splines_on_a_curved_mesh_need_interfaces():
    mesh = cylinder(0.5, 6)
    with pytest.raises(ValueError, match=r"tetrahedron at \(.*\) is curved.*interfaces="):
        SplineSpace(scalars(mesh, 6, 1))
    basis = scalars(mesh, 6, 1, interfaces=["mantle"])
    assert (basis.facet_smoothness[mesh.f2t[1] >= 0] == 1).sum() > 20
    assert l2_error(basis, poisson(basis, dirichlet=wave), wave) < 1e-4
    with pytest.raises(ValueError, match="only on flat faces"):
        SplineSpace(basis, 0.0, 0.0).project(1.0)


def test_interfaces_still_cover_the_curved_cells_after_refining():
    mesh = cylinder(0.7, 3).refined()
    basis = scalars(mesh, 6, 1, interfaces=["mantle"])
    is_smooth = (basis.facet_smoothness > 0) & (mesh.f2t[1] >= 0)
    assert is_smooth.any() and not basis.mapping.is_curved[mesh.f2t[:, is_smooth]].any()


def test_a_space_that_does_not_suit_its_equation_gets_a_warning():
    mesh = grid(2).with_subdomains({"core": lambda x: x[0] < 0.5})
    layered = skfem.BilinearForm(lambda u, v, w: (1 + 4 * (w.x[0] < 0.5)) * dot(grad(u), grad(v)))
    smooth = skfem.BilinearForm(
        lambda u, v, w: np.exp(w.x[2]) * u.grad[0] * v.grad[0] + dot(grad(u), grad(v))
    )
    with pytest.warns(UserWarning, match="lock on tetrahedra"):
        SplineSpace(scalars(mesh, 5, 1))
    for as_given in (lambda form, _: form), assemble:
        rough, basis = scalars(mesh, 4, 0), scalars(mesh, 6, 1)
        with pytest.warns(UserWarning, match=r"Use ElementTetSpline\(6, 1\)"):
            SplineSpace(rough, 0.0).condense(as_given(plate, rough), unit_load)
        with pytest.warns(UserWarning, match=r'jumps at \(0.5, .*interfaces=\["core"\]'):
            SplineSpace(basis, 0.0).condense(as_given(layered, basis), unit_load)
        with pytest.warns(UserWarning, match="cannot give it a flux"):
            SplineSpace(basis, {"left": 0.0}, {"top": 1.0}).condense(
                as_given(laplace, basis), unit_load
            )
        SplineSpace(basis, 0.0).condense(as_given(smooth, basis), unit_load)
        curved = scalars(ball(0.6, 4), 4, 0)
        SplineSpace(curved, 0.0).condense(as_given(smooth, curved), unit_load)
    with pytest.warns(UserWarning, match="polyhedron that seems to stand for a curved surface"):
        SplineSpace(scalars(ball(0.6, 1), 6, 1), 0.0)


def test_interfaces_allow_a_kink_and_lower_the_smoothness_at_creases_alone():
    mesh = grid(2).with_subdomains(
        {"core": lambda x: x[0] < 0.5, "corner": lambda x: x.max(axis=0) < 0.5}
    )
    layered = skfem.BilinearForm(lambda u, v, w: (1 + 4 * (w.x[0] < 0.5)) * dot(grad(u), grad(v)))
    basis = scalars(mesh, 6, 1, interfaces=["core"])
    assert np.array_equal(
        np.flatnonzero(basis.facet_smoothness == 0), mesh.facets_satisfying(lambda x: x[0] == 0.5)
    )
    u = SplineSpace(basis, {"left": 0.0, "right": 3.0}).factorize(layered).solve()
    assert l2_error(basis, u, lambda x: np.maximum(x[0], 5 * x[0] - 2)) < 1e-8
    lowered = scalars(mesh, 6, 1, interfaces=["corner"]).facet_smoothness == 0
    (centre,) = mesh.nodes_satisfying(lambda x: (x == 0.5).all(axis=0))
    assert lowered[(mesh.facets == centre).any(axis=0)].all()


def test_a_problem_that_cannot_fit_is_refused_before_its_form_is_called():
    def form(u, v, w):
        raise AssertionError("The form was called.")

    # The factors take 0.7 GB; the formula for a plane would give a fifth of that.
    with pytest.raises(MemoryError, match=r"estimated 0\.[5-9]\d GB"):
        SplineSpace(scalars(grid(8), 6, 0), 0.0).factorize(form, memory_limit=4e8)


def test_a_matrix_that_cannot_fit_is_not_assembled(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda sharers: 5e8)
    with pytest.raises(MemoryError, match="0.95 GB.*factorize"):
        assemble(laplace, scalars(grid(4), 12, 0))


def test_the_dissection_cuts_along_every_axis():
    mesh = skfem.MeshTet.init_tensor(*(np.arange(n + 1.0) for n in (2, 2, 16)))
    leaves = bisect(cell_adjacency(mesh), centroids(mesh))
    is_upper = leaves > leaves.max() // 2
    assert np.array_equal(is_upper, centroids(mesh)[2] > 8)
