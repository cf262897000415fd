"""Direct solves of assembled sparse matrices, in the form that `skfem.solve` takes."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from scipy import sparse

from ..runtime.memory import require_memory
from .direct import LinearMap, factorized, tree_memory
from .systems import SparseSystem

_BYTES_PER_ENTRY = 45
"""The memory beside the factors, for each entry of the matrix: its patterns, copies and vectors."""


def checked_system(
    matrix: sparse.spmatrix, memory_limit: float | None = None, ranks: int = 1, ranks_here: int = 1
) -> SparseSystem:
    """Return the blocks of a matrix, or raise a MemoryError if its factors would not fit.

    A `memory_limit` of None is the memory available. `ranks` MPI ranks share the factors, and
    `ranks_here` of them share this machine.
    """
    system = SparseSystem(matrix)
    entry_bytes = (16 if np.iscomplexobj(matrix) else 8) * system.halves
    needed = (
        tree_memory(system.dissection, 0, entry_bytes, ranks) + _BYTES_PER_ENTRY * system.entries
    )
    remedy = "Use fewer cells, a lower degree or a lower smoothness."
    require_memory(needed, memory_limit, remedy, ranks_here)
    return system


def factorized_matrix(matrix: sparse.spmatrix, *, is_regular: bool = False) -> LinearMap:
    """Factor a sparse matrix, and return its refined and checked solve for columns (n, m).

    `is_regular` says that the matrix is known to be nonsingular, and skips the check that rounding
    does not decide the solution.
    """
    system = checked_system(matrix)
    # Multipliers of constraints that depend on each other are arbitrary, and do no harm.
    # They come last, and a matrix from `constrain` tells how many there are.
    is_checked = np.arange(matrix.shape[0]) < matrix.shape[0] - getattr(matrix, "multipliers", 0)
    fields = is_checked & ~system.is_multiplier, is_checked & system.is_multiplier
    field_samples = None if is_regular else lambda y: [y[field] for field in fields]
    return factorized(system, field_samples).solve


def _solve(matrix: sparse.spmatrix, rhs: ndarray) -> ndarray:
    """Return the solution for a right-hand side (n,) or (n, m), in its shape."""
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
