"""The equations of a spline space as sparse matrices, for `skfem.solve` and any solver.

The coefficients are c = offset + Z y, and the columns of T are the test functions. Conditions that
Z does not eliminate border the matrix T'AZ, with Lagrange multipliers as the last unknowns.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse

from ...solvers.multipliers import padded, saddle_point
from ...solvers.sparse_blocks import is_symmetric
from .admissible import Admissible, Span

Condensed = tuple[
    sparse.csr_matrix,
    ndarray | sparse.csr_matrix,
    ndarray,
    tuple[ndarray, Callable[[ndarray], ndarray]],
]
"""The arguments of `skfem.solve`."""

_FEW_FUNCTIONS = 100
"""In a space this small ARPACK would run out of true modes, so the multipliers are eliminated."""
_DENSE_SIZE = 5000
"""The most unknowns for which that is done, by a dense SVD."""
_DENSE_RANK = 1e-10
"""The relative singular value below which that SVD takes the constraints to be dependent."""


class BorderedMatrix(sparse.csr_matrix):
    """A CSR matrix like any other, which tells how many of its last unknowns are multipliers."""

    multipliers: int = 0


def reduced_matrix(
    matrix: sparse.csr_matrix, trial: Span, test: Span
) -> tuple[BorderedMatrix, ndarray]:
    """Return T'AZ, bordered by the constraints if there are any, and the weights of their rows."""
    reduced = test.basis.T.tocsr() @ (matrix @ trial.basis)
    weights = np.empty(0)
    if trial.rows.shape[0]:
        reduced, weights = saddle_point(
            reduced, trial.constraints, test.constraints, trial.regularization
        )
    bordered = BorderedMatrix(reduced)
    bordered.multipliers = len(weights)
    return bordered, weights


def linear_system(admissible: Admissible, A: sparse.csr_matrix, b: ndarray) -> Condensed:
    """Return T'AZ y = T'(b - A offset), with the map from y back to the coefficients.

    For d >= 4 r + 1, the part of b that only the multipliers would bear is left out, so that the
    load is zero if b is the residual of a solution.
    """
    Z, T = admissible.trial.basis, admissible.test.basis
    lift = admissible.default_lift
    matrix, weights = reduced_matrix(A, admissible.trial, admissible.test)
    # Smoothness conditions can be almost dependent, and a projection along those costs digits.
    forces = admissible.test.tested(b) if admissible.is_exact else T.T @ b
    rhs = np.concatenate([forces - T.T @ (A @ lift.offset), weights * lift.targets])
    offset = lift.offset.astype(np.result_type(matrix.dtype, rhs, Z.dtype))
    return matrix, rhs, offset, (np.arange(len(b)), lambda y: Z @ y[: Z.shape[1]])


def _without_multipliers_if_small(span: Span) -> Span:
    """Return a span of few functions with its constraints eliminated, and any other as it is."""
    count, size = span.constraints.shape
    if count and size - count <= _FEW_FUNCTIONS and size <= _DENSE_SIZE:
        kernel = linalg.null_space(span.constraints.toarray(), rcond=_DENSE_RANK)
        if kernel.shape[1] <= 2 * _FEW_FUNCTIONS:
            return replace(span, basis=sparse.csr_matrix(span.basis @ kernel), rows=span.rows[:0])
    return span


def eigenproblem(admissible: Admissible, A: sparse.csr_matrix, M: sparse.csr_matrix) -> Condensed:
    """Return the pencil T'AZ, T'MZ, with the map from its modes back to the coefficients."""
    trial = test = _without_multipliers_if_small(admissible.trial)
    if admissible.test is not admissible.trial:
        is_conjugate = not (admissible.test.basis != admissible.trial.basis.conj()).nnz
        test = trial.conjugate() if is_conjugate else _without_multipliers_if_small(admissible.test)
    matrix, _ = reduced_matrix(A, trial, test)
    Z = trial.basis
    is_real = test is trial and all(m.dtype.kind != "c" and is_symmetric(m) for m in (A, M))

    def expand(y: ndarray) -> ndarray:
        # A general eigensolver may give a double real mode as a +- ib; a + b and a - b span it.
        return Z @ (y.real + y.imag if is_real else y)[: Z.shape[1]]

    zero = np.zeros(Z.shape[0], dtype=float if is_real else complex)
    return matrix, padded(test.basis.T @ M @ Z, matrix.shape), zero, (np.arange(len(zero)), expand)
