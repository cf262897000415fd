import logging
import os
import signal
import subprocess
import sys
import tracemalloc
from functools import reduce

import numba
import numpy as np
import pytest
import skfem
from numpy.linalg import LinAlgError
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass, unit_load, vector_laplace
from skfem.models.general import divergence
from support import SMALL_PML, SOFT, UNIT_DISK, convection, random_mesh, spline_basis

from skfem_bspline import (
    Dirichlet,
    Neumann,
    assemble,
    constrain,
    constrained_iteration,
    dirichlet_matrix,
    exact_stiffness_matrix,
    helmholtz_form,
    relative_errors,
    scattering_mesh,
    smoothness_matrix,
    solve_helmholtz,
    solver_dissection,
)
from skfem_bspline.meshing.topology import cell_adjacency, centroids
from skfem_bspline.runtime.process_group import ProcessGroup
from skfem_bspline.solvers import sparse_systems
from skfem_bspline.solvers.bisection import bisect
from skfem_bspline.solvers.direct import Refinement
from skfem_bspline.solvers.dissection import Dissection, pattern
from skfem_bspline.solvers.factorization import Factorization
from skfem_bspline.solvers.packed_products import symmetric_products
from skfem_bspline.solvers.small_fronts import eliminate_in_order, small_workspace_size
from skfem_bspline.solvers.systems import ReducedSystem, SparseSystem


class RandomBlocks:
    """Zero diagonals force 2 x 2 pivots and delays. Only some blocks are complex or unsymmetric."""

    def __init__(self, rng, is_complex, is_symmetric):
        sizes = rng.integers(6, 12, 40)
        self.blocks = []
        for i, n in enumerate(sizes):
            block = rng.standard_normal((n, n)) * (1 - np.eye(n))
            block = block + block.T if is_symmetric or i % 7 else block
            self.blocks.append(block * np.exp(1j) if is_complex and i > 30 else block)
        self.dofs = sparse.block_diag([np.ones((1, n), dtype=bool) for n in sizes], "csr")

    def packed(self, which):
        blocks = [self.blocks[i] for i in which]
        halves = np.hstack([[half[np.triu_indices(len(b))] for half in (b.T, b)] for b in blocks])
        return halves[:1] if np.array_equal(*halves) else halves


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("is_symmetric", [False, True])
def test_random_indefinite_blocks_against_lapack(seed, is_complex, is_symmetric):
    """The factors alone, without refinement. Some leaves are empty."""
    rng, unknowns = np.random.default_rng(seed), 160
    matrices = RandomBlocks(rng, is_complex, is_symmetric)
    shape = (matrices.dofs.shape[1], unknowns)
    spread = sparse.csr_matrix(sparse.eye(*shape))[rng.permutation(shape[0])]
    basis = sparse.csr_matrix(spread + (rng.random(shape) < 0.008) * rng.random(shape))
    tree = Dissection(matrices.dofs @ pattern(basis), rng.integers(0, 16, 40))
    factors = Factorization(ReducedSystem(matrices, basis, basis, None, tree, ProcessGroup()))
    rhs = rng.standard_normal((unknowns, 2))
    expected = linalg.solve(basis.T @ linalg.block_diag(*matrices.blocks) @ basis, rhs)
    assert factors.delayed > 0
    np.testing.assert_allclose(factors.solve(rhs), expected, rtol=1e-7)


@pytest.mark.parametrize("form", [laplace, helmholtz_form(20.0, SMALL_PML), convection])
@pytest.mark.parametrize(("degree", "r"), [(6, 1), (8, 2)])
def test_fast_solver_in_a_scikit_fem_program(form, degree, r):
    basis = spline_basis(random_mesh(0, 8).scaled(3.0), degree, r)
    system = constrain(assemble(form, basis), assemble(unit_load, basis), basis, lambda x: x[0])
    u = skfem.solve(*system, solver=solver_dissection())
    np.testing.assert_allclose(u, skfem.solve(*system), atol=1e-8)


@pytest.mark.parametrize(("degree", "r"), [(1, 0), (5, 1), (6, 0), (8, 2)])
def test_arithmetic_on_a_matrix_keeps_the_separators_thin(degree, r):
    basis = spline_basis(random_mesh(0, 16), degree, r)
    K, M, *_ = constrain(assemble(laplace, basis), assemble(mass, basis), basis, 0.0)
    matrix = sparse.csc_array(2 * K - 30j * M)
    tree = SparseSystem(matrix).dissection
    # A cut across the square has about 16 edges, with up to (r + 1) d unknowns on each.
    assert tree.size - tree.level_ends[-2] < 1.5 * 16 * (r + 1) * degree
    rhs = M @ np.ones(M.shape[0])
    known = slice(K.shape[0] - K.multipliers)
    ours, stock = solver_dissection()(matrix, rhs)[known], spsolve(matrix, rhs)[known]
    np.testing.assert_allclose(ours, stock, atol=1e-9 * np.abs(stock).max())


@pytest.mark.parametrize("viscosity", [1.0, 1e-7, 1e9])
@pytest.mark.parametrize("pressure", [skfem.ElementTriP1(), skfem.ElementTriP0()])
def test_any_sparse_matrix_such_as_stokes_with_a_mean_value(viscosity, pressure):
    velocity = skfem.Basis(random_mesh(3, 12), skfem.ElementVector(skfem.ElementTriP2()))
    other = velocity.with_element(pressure)
    A = viscosity * vector_laplace.assemble(velocity)
    B, mean = divergence.assemble(velocity, other), unit_load.assemble(other)[None]
    matrix = sparse.bmat([[A, B.T, None], [B, None, mean.T], [None, mean, None]], "csr")
    free = np.setdiff1d(np.arange(matrix.shape[0]), velocity.get_dofs().all())
    units = np.where(free < velocity.N, 1 / viscosity, 1.0)
    units[-1] = 1 / viscosity
    expected = np.random.default_rng(0).standard_normal(len(free))
    matrix = matrix[free][:, free]
    found = solver_dissection()(matrix, matrix @ (units * expected))
    np.testing.assert_allclose(found / units, expected, atol=1e-8)


def test_zero_rows_and_nan_are_errors():
    for matrix in (sparse.diags([1.0, 0.0, 2.0]), sparse.diags([1.0, np.nan, 2.0])):
        with pytest.raises(LinAlgError, match="singular"):
            solver_dissection()(matrix, np.ones(3))


@pytest.mark.parametrize("load", [lambda v, w: 1.0 * v, lambda v, w: (w.x[0] - 0.5) * v])
def test_singular_matrix_is_an_error(load):
    basis = spline_basis(random_mesh(0, 4), 5, 1)
    with pytest.raises(LinAlgError, match="singular"):
        skfem.solve(
            *constrain(assemble(laplace, basis), assemble(load, basis), basis),
            solver=solver_dissection(),
        )


def dirichlet_eigenvalue(mesh, triangles, degree):
    basis = spline_basis(mesh, degree, 0, elements=triangles)
    K, M, *_ = constrain(assemble(laplace, basis), assemble(mass, basis), basis, dirichlet=0.0)
    _, vectors = linalg.eigh(K.toarray(), M.toarray(), subset_by_index=(0, 0))
    return vectors[:, 0] @ K @ vectors[:, 0] / (vectors[:, 0] @ M @ vectors[:, 0])


@pytest.mark.parametrize("level", [0, 1, 2, 3])
def test_resonant_triangle_or_subdomain(level, caplog):
    caplog.set_level("INFO", "skfem_bspline")
    mesh, degree = (
        random_mesh(1, 6).with_boundaries({"all": lambda x: x[0] > -1}),
        12 if level else 15,
    )
    leaves = bisect(cell_adjacency(mesh), centroids(mesh))
    triangles = np.flatnonzero(leaves >> level - 1 == 0) if level else np.array([20])
    k = np.sqrt(dirichlet_eigenvalue(mesh, triangles, degree))

    def exact(x):
        return np.exp(1j * k * (0.6 * x[0] + 0.8 * x[1]))

    problem = {"degree": degree, "smoothness": 0, "boundaries": {"all": Dirichlet(exact)}}
    field, pivoted = (
        solve_helmholtz(mesh, k, **problem),
        solve_helmholtz(mesh, k, solver=spsolve, **problem),
    )
    assert relative_errors(field, pivoted).l2 < 1e-10
    assert relative_errors(field, exact).l2 < 1e-6
    assert "resonates" in caplog.text


@pytest.mark.parametrize("options", [{}, {"solver": spsolve}, {"method": "iteration"}])
@pytest.mark.parametrize("source", [1.0, lambda x: x[0] - 0.5])
@pytest.mark.parametrize("wall", [Dirichlet(0.0), Neumann(0.0)], ids=repr)
def test_resonant_cavity_is_an_error(options, source, wall):
    mesh = skfem.MeshTri().refined(2).with_boundaries({"all": lambda x: x[0] > -1})
    with pytest.raises(LinAlgError, match="singular"):
        solve_helmholtz(
            mesh, np.pi * np.sqrt(2), source=source, boundaries={"all": wall}, **options
        )


def test_users_solver_is_used_and_checked():
    mesh = scattering_mesh([UNIT_DISK], SMALL_PML, 0.8)
    expected = solve_helmholtz(mesh, 3.0, degree=6, **SOFT).coefficients
    for solver in (skfem.solver_direct_scipy(), solver_dissection()):
        field = solve_helmholtz(mesh, 3.0, degree=6, solver=solver, **SOFT)
        np.testing.assert_allclose(field.coefficients, expected, atol=1e-9)
    with pytest.raises(LinAlgError, match="residual"):
        solve_helmholtz(mesh, 3.0, degree=6, solver=lambda A, b: b, **SOFT)


def test_parts_of_the_papers_method_solve_poisson():
    basis = spline_basis(random_mesh(0), 5, 1)

    def exact(x):
        return x[0] ** 3 - 3 * x[0] * x[1] ** 2

    H, (D, g) = smoothness_matrix(basis), dirichlet_matrix(basis, exact)
    L, values = sparse.vstack([H, D]), np.concatenate([np.zeros(H.shape[0]), g])
    c, iterations = constrained_iteration(exact_stiffness_matrix(basis), basis.zeros(), L, values)
    np.testing.assert_allclose(c, basis.project(exact), atol=1e-10)
    assert iterations < 10


def test_too_large_a_problem_is_refused_before_the_work(caplog):
    mesh = scattering_mesh([UNIT_DISK], SMALL_PML, 0.8)
    with caplog.at_level(logging.INFO, "skfem_bspline"):
        with pytest.raises(MemoryError, match=r"estimated 0\.\d+ GB.*smoothness=0"):
            solve_helmholtz(mesh, 3.0, degree=20, memory_limit=1e7, **SOFT)
        assert "spline space" not in caplog.text
        solve_helmholtz(mesh, 3.0, degree=5, **SOFT)
    assert "spline space" in caplog.text and "factorisation" in caplog.text


@pytest.mark.parametrize("dimensions", [2, 3])
def test_memory_estimate_counts_the_fronts_of_any_matrix(dimensions, monkeypatch):
    line = sparse.diags([-1.0, 2.5, -1.0], [-1, 0, 1], ({2: 150, 3: 24}[dimensions],) * 2)
    A, estimates = reduce(sparse.kronsum, [line] * dimensions), []
    monkeypatch.setattr(
        sparse_systems, "require_memory", lambda needed, *_: estimates.append(needed)
    )
    solver_dissection()(A, np.ones(A.shape[0]))  # loading the kernels takes memory too
    tracemalloc.start()
    solver_dissection()(A, np.ones(A.shape[0]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 < estimates[-1] / peak < 1.6


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal_and_ctrl_c_stops():
    import pty
    import termios

    program = """
import signal, time, skfem_bspline as s
from skfem_bspline.splines.assembly.operator import BlockOperator
signal.signal(signal.SIGINT, signal.default_int_handler)
packed = BlockOperator.packed
BlockOperator.packed = lambda *arguments: time.sleep(1.2) or packed(*arguments)
pml = s.CartesianPML(1.0, 2.0)
s.solve_helmholtz(s.scattering_mesh([], pml, 0.1), 10.0, pml=pml)
print("finished")
"""
    terminal, child_end = pty.openpty()
    termios.tcsetwinsize(child_end, (24, 80))
    with subprocess.Popen(
        [sys.executable, "-c", program], stderr=child_end, stdout=subprocess.PIPE
    ) as run:
        os.close(child_end)
        shown = b""
        while b"Factoring" not in shown:
            shown += os.read(terminal, 1000)
        run.send_signal(signal.SIGINT)
        assert run.communicate(timeout=120)[0] == b"" and run.returncode == -signal.SIGINT
    os.close(terminal)


def test_one_bad_column_among_many_is_refined():
    exact = np.arange(1.0, 13)

    def inverse(rhs):
        return rhs / exact[:, None] * np.where(np.arange(12) == 5, 1 + 1e-6, 1)[:, None]

    refinement = Refinement(lambda x: exact[:, None] * x, inverse, exact, None)
    sizes = 10.0 ** -np.arange(12)
    np.testing.assert_allclose(refinement.solve(np.diag(sizes)), np.diag(sizes / exact), rtol=1e-11)


def test_many_exact_columns_are_checked_by_one_product():
    exact, widths = np.arange(1.0, 13)[:, None], []

    def apply(x):
        widths.append(x.shape[1])
        return exact * x

    refinement = Refinement(apply, lambda rhs: rhs / exact, exact[:, 0], None)
    np.testing.assert_allclose(refinement.solve(np.eye(12)), np.eye(12) / exact)
    assert widths == [1]


def packed(matrix):
    return matrix[np.triu_indices(len(matrix))]


# Only compiled code may call it.
eliminate = numba.njit(lambda *arguments: eliminate_in_order(*arguments))


def eliminated(matrix, n):
    """Return whether n pivots were eliminated in order, and the packed factor and update."""
    order, front = len(matrix), packed(matrix)
    factor, update = np.split(front, [len(front) - (order - n) * (order - n + 1) // 2])
    work = np.empty(small_workspace_size(n, order), matrix.dtype)
    return eliminate(factor, update, n, np.abs(matrix).sum(axis=1), work), factor, update


@pytest.mark.parametrize("unit", [1.0, 1 + 0.5j])
def test_small_fronts_give_the_factors_that_made_them(unit):
    rng = np.random.default_rng(0)
    for order in (1, 2, 3, 4, 7, 8, 9, 17, 20):
        lower = np.tril(rng.uniform(-0.3, 0.3, (order, order)) * unit, -1) + np.eye(order)
        pivots = rng.choice([-1, 1], order) * rng.uniform(1, 2, order) * unit
        for n in range(1, order + 1):
            is_done, factor, update = eliminated(lower * pivots @ lower.T, n)
            assert is_done
            stored = packed(lower.T + np.diag(1 / pivots - 1))
            np.testing.assert_allclose(factor, stored[: len(factor)], atol=1e-13)
            rest = lower[n:, n:]
            np.testing.assert_allclose(update, packed(rest * pivots[n:] @ rest.T), atol=1e-13)


def test_a_small_front_with_a_zero_pivot_is_left_as_it_was():
    matrix = np.array([[1.0, 2, 1], [2, 4, 3], [1, 3, 5]])
    is_done, factor, update = eliminated(matrix, 2)
    assert not is_done
    np.testing.assert_array_equal(np.append(factor, update), packed(matrix))


@pytest.mark.parametrize("units", [(1, 1), (1, 1j), (1j, 1j)])
def test_products_with_packed_matrices(units):
    rng = np.random.default_rng(0)
    matrices = rng.normal(size=(3, 11, 11)) + units[0] * rng.normal(size=(3, 11, 11))
    matrices, vectors = matrices + matrices.mT, rng.normal(size=(3, 11)) * (1 + units[1])
    products = np.zeros_like(vectors)
    symmetric_products(np.array(list(map(packed, matrices))), vectors, products)
    np.testing.assert_allclose(products, np.einsum("bij,bj->bi", matrices, vectors), atol=1e-13)


@pytest.mark.parametrize("count", [1, 2, 4, 5, 9])
@pytest.mark.parametrize(("shift", "unit"), [(-30, 1), (-30, 1j), (30j, 1j)])
def test_the_factors_solve_for_any_number_of_columns_without_refinement(count, shift, unit):
    basis = skfem.Basis(skfem.MeshTri().refined(3), skfem.ElementTriP3())
    symmetric = laplace.assemble(basis) + shift * mass.assemble(basis)
    truth = np.random.default_rng(0).normal(size=(basis.N, count)) * (1 + unit)
    for A in symmetric, symmetric + convection.assemble(basis):
        solutions = Factorization(SparseSystem(A)).solve(A @ truth)
        np.testing.assert_allclose(solutions, truth, atol=1e-9)
