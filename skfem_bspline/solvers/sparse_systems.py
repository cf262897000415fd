"""Direct solves of assembled sparse matrices, in the form that `skfem.solve` takes."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.sparse.linalg import splu

from ..runtime.memory import require_memory
from ..runtime.reporting import logger, timed
from .dissection import Dissection, offsets, packed_size, ranges
from .refinement import LinearMap, refine

_BACKWARD_ERROR = 1e-12
_UNDETERMINED = 1e-2


class MeshMatrix(sparse.csr_matrix):
    """A CSR matrix that remembers the elements that it came from.

    A matrix computed from it has forgotten them.
    """

    cliques: sparse.csr_matrix | None = None
    """Row e has an entry for each unknown of element e."""
    leaves: ndarray | None = None
    """The leaf of each element in a bisection tree."""
    multipliers: int = 0
    """How many of the last unknowns are Lagrange multipliers."""


def real_product(matrix: Any, values: ndarray) -> ndarray:
    """Return matrix @ values for columns of values, without making a real matrix complex."""
    if np.iscomplexobj(matrix) or not np.iscomplexobj(values):
        return matrix @ values
    return (matrix @ np.ascontiguousarray(values, dtype=complex).view(float)).view(complex)


def block_unknowns(gather: sparse.csr_matrix, sizes: ndarray) -> sparse.csr_matrix:
    """Return the cliques of Z, whose rows come in blocks of the given sizes."""
    pattern = (
        np.ones(gather.nnz, dtype=bool),
        gather.indices.copy(),
        gather.indptr[offsets(sizes)],
    )
    cliques = sparse.csr_matrix(pattern, shape=(len(sizes), gather.shape[1]))
    cliques.sum_duplicates()
    return cliques


def superlu(matrix: sparse.spmatrix) -> LinearMap:
    """Return the solve function of SciPy's LU factorisation, for real or complex columns."""
    try:
        factors = splu(sparse.csc_matrix(matrix))
    except RuntimeError as error:
        raise LinAlgError(str(error)) from None
    if np.iscomplexobj(matrix):
        return lambda rhs: factors.solve(rhs.astype(complex))
    return lambda rhs: (
        factors.solve(rhs.real) + 1j * factors.solve(rhs.imag)
        if np.iscomplexobj(rhs)
        else factors.solve(rhs)
    )


def _multifrontal(matrix: sparse.csr_matrix) -> LinearMap | None:
    """Factor by nested dissection; return None unless the matrix is a sum of symmetric blocks."""
    from .factorization import Factorization
    from .kernels import take_blocks

    cliques = getattr(matrix, "cliques", None)
    if cliques is None or matrix.multipliers or not is_symmetric(matrix):
        return None
    sizes = np.diff(cliques.indptr).astype(np.int64)
    starts = offsets(packed_size(sizes))
    rest = matrix.data.astype(np.result_type(matrix.dtype, float))
    blocks = np.zeros(starts[-1], dtype=rest.dtype)
    take_blocks(matrix.indptr, matrix.indices, rest, cliques.indptr, cliques.indices, blocks)
    if rest.any():
        return None
    gather = sparse.identity(matrix.shape[0], format="csr")[cliques.indices]
    dissection = Dissection(gather, sizes, matrix.leaves)
    remedy = "Use fewer triangles, a lower degree or a lower smoothness."
    require_memory(dissection.peak_entries() * blocks.itemsize, None, remedy)
    return Factorization(
        dissection, lambda which: blocks[ranges(starts[which], packed_size(sizes[which]))]
    ).solve


def is_symmetric(matrix: sparse.spmatrix) -> bool:
    """Tell whether A equals its transpose up to rounding, from one seeded product."""
    vector = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    asymmetry = np.abs(matrix @ vector - matrix.T @ vector)
    return bool(np.all(asymmetry <= 1e-10 * (abs(matrix) @ vector)))


def factorizations(matrix: sparse.csr_matrix) -> Iterator[LinearMap]:
    """Yield solve functions, the fastest first; each is computed only if the last was refused."""
    with suppress(LinAlgError):
        if solve := _multifrontal(matrix):
            yield solve
    logger.info("nested dissection does not apply to this matrix; SuperLU takes over")
    with suppress(LinAlgError):
        yield superlu(matrix)


def solve_sparse(matrix: sparse.spmatrix, rhs: ndarray, is_regular: bool = False) -> ndarray:
    """Solve, refine and check. `is_regular` vouches that the matrix is not singular."""
    matrix = matrix.tocsr()
    dtype = np.result_type(matrix.dtype, rhs.dtype, float)
    if not rhs.size:
        return rhs.astype(dtype)
    columns = rhs.reshape(len(rhs), -1).astype(dtype)
    primal = slice(len(rhs) - getattr(matrix, "multipliers", 0))
    with timed("factor and solve"):
        for solve in factorizations(matrix):
            solution, residual = refine(lambda x: real_product(matrix, x), solve, columns)
            if not np.isfinite(residual):
                continue
            defect = columns - real_product(matrix, solution)
            scale = (abs(matrix) @ np.abs(solution) + np.abs(columns)).max(axis=0)
            if (np.abs(defect).max(axis=0) > _BACKWARD_ERROR * scale).any():
                continue
            # A singular matrix can leave a small residual, but each correction is arbitrary.
            change = 0 if is_regular else np.abs(solve(defect)[primal]).max(axis=0)
            if np.all(change <= _UNDETERMINED * np.abs(solution[primal]).max(axis=0)):
                return (solution if dtype.kind == "c" else solution.real).reshape(rhs.shape)
    raise LinAlgError(
        "The matrix is singular to working precision. Check that the boundary conditions fix the "
        "solution, that the problem is not at an eigenvalue, and that the degree is not too high."
    )


def solver_dissection() -> Callable[..., ndarray]:
    """Return the fast direct solver, for ``skfem.solve(*constrain(...), solver=...)``.

    Real and complex symmetric systems from `constrain` are factored by nested dissection of the
    triangles, on all cores. Any other matrix goes to SuperLU. Either way the solution is refined
    and its residual is checked.

    Returns
    -------
    callable
        ``solver(A, b)``, for b of shape (n,) or (n, m). It raises `numpy.linalg.LinAlgError` if
        A is singular, and `MemoryError` if the factors would not fit.
    """
    return solve_sparse
