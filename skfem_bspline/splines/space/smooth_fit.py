"""The least-squares fit of boundary data among splines with smoothness conditions left over."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...solvers.direct import LinearMap
from ...solvers.multipliers import padded, row_norms, saddle_point
from ...solvers.sparse_systems import factorized_matrix

_TIKHONOV = 1e-8
"""The multiple of the identity that makes the fit unique."""
_PASSES = 4
"""The steps of iterated Tikhonov regularisation, each of which reduces the bias of the fit."""


class SmoothFit:
    """Finds the c = Z x with H c = 0 for which D c is nearest to some data.

    It is a solve over the whole mesh, which is factored when data other than zero first come.

    Parameters
    ----------
    rows, basis, leftover
        D, Z and H. Each row of D counts as if it had the norm 1.
    """

    def __init__(
        self, rows: sparse.csr_matrix, basis: sparse.csr_matrix, leftover: sparse.csr_matrix
    ) -> None:
        self._rows, self._basis, self._leftover = rows, basis, leftover

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._rows, self._basis, self._leftover)  # factors do not pickle

    @cached_property
    def _equations(self) -> tuple[ndarray, sparse.csr_matrix, LinearMap]:
        """The data's weights, their weighted rows, and a solver for the normal equations."""
        weights = 1 / row_norms(self._rows)
        constraints = self._leftover @ self._basis
        rows = sparse.diags(weights) @ self._rows @ self._basis
        matrix = rows.conj().T @ rows + _TIKHONOV * sparse.identity(rows.shape[1])
        system = saddle_point(matrix, constraints, constraints.conj(), 1.0)[0]
        rows = padded(rows, (rows.shape[0], system.shape[0]))
        return weights, rows, factorized_matrix(system, is_regular=True)

    def __call__(self, data: ndarray) -> ndarray:
        """Return the coefficients c for data with an entry for each row of D."""
        if not data.any():
            return np.zeros(self._basis.shape[0])
        weights, rows, solve = self._equations
        fit = np.zeros(rows.shape[1], dtype=np.result_type(data, rows.dtype))
        for _ in range(_PASSES):
            fit += solve((rows.conj().T @ (weights * data - rows @ fit))[:, None])[:, 0]
        return self._basis @ fit[: self._basis.shape[1]]
