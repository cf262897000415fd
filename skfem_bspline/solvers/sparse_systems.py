"""Direct solves of assembled sparse matrices, in the form that `skfem.solve` takes."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..runtime.memory import require_memory
from .direct import LinearMap, estimated_memory, factorized
from .systems import SparseSystem


def factorized_matrix(matrix: sparse.spmatrix, *, is_regular: bool = False) -> LinearMap:
    """Return the checked solve for columns (n, m). `is_regular` vouches for a unique answer."""
    system = SparseSystem(matrix)
    cliques = system.dissection.cliques
    # An unknown on an edge is in two blocks, and a block has three edges.
    blocks, shared = cliques.shape[0], cliques.nnz - system.dissection.level_ends[0]
    entry_bytes = (16 if np.iscomplexobj(matrix) else 8) * system.halves
    needed = estimated_memory(
        blocks, cliques.nnz / blocks, shared / (3.5 * blocks), entry_bytes=entry_bytes
    )
    require_memory(needed, None, "Use fewer triangles, a lower degree or a lower smoothness.")
    # Multipliers of constraints that depend on each other are arbitrary, and do no harm.
    is_known = np.arange(matrix.shape[0]) < matrix.shape[0] - getattr(matrix, "multipliers", 0)
    fields = is_known & ~system.is_multiplier, is_known & system.is_multiplier
    return factorized(
        system, None if is_regular else lambda y: [y[field] for field in fields]
    ).solve


def _solve(matrix: sparse.spmatrix, rhs: ndarray) -> ndarray:
    columns = rhs.astype(np.result_type(matrix.dtype, rhs.dtype, float))
    if not rhs.size:
        return columns
    return factorized_matrix(matrix)(columns.reshape(len(rhs), -1)).reshape(rhs.shape)


def solver_dissection() -> Callable[[sparse.spmatrix, ndarray], ndarray]:
    """Return the fast direct solver, for ``skfem.solve(..., solver=...)``.

    It factors any sparse matrix by nested dissection, on all cores, and finds the elements from
    the pattern alone. The solution is refined and checked. `SplineSpace.factorize` does the same
    without assembling the matrix, and keeps the factors.

    Returns
    -------
    callable
        ``solver(A, b)``, for b of shape (n,) or (n, m). It raises `numpy.linalg.LinAlgError` if
        A is singular, and `MemoryError` if the factors would not fit.
    """
    return _solve
