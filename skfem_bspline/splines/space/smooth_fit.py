"""The least-squares fit of boundary data among splines with smoothness conditions left over."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...solvers.direct import LinearMap
from ...solvers.multipliers import border, padded, row_norms
from ...solvers.sparse_systems import factorized_matrix

_TIKHONOV = 1e-7
"""The multiple of the identity that makes the preconditioner regular."""
_MAX_STEPS = 100
_SHARE_OF_MISFIT, _ROUNDING = 1e-4, 1e-15
"""The iteration ends when the preconditioned residual is that share of the misfit or the data."""


class SmoothFit:
    """Finds the c = Z x with H c = 0 for which D c is nearest to some data.

    The normal equations are singular, since the data do not reach the inside. Conjugate gradients
    solve them, preconditioned by their Tikhonov regularisation under the constraints. That is
    factored over the whole mesh, when data other than zero first come.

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
        """The data's weights, their weighted rows, and the preconditioner."""
        weights = 1 / row_norms(self._rows)
        constraints = self._leftover @ self._basis
        rows = sparse.diags(weights) @ self._rows @ self._basis
        matrix = rows.conj().T @ rows + _TIKHONOV * sparse.identity(rows.shape[1])
        # Constraints as large as the data's rows would drown their tiny diagonal in rounding.
        bordered = border(np.full(rows.shape[1], _TIKHONOV), constraints, constraints.conj())[0]
        system = bordered + padded(matrix, bordered.shape)
        rows = padded(rows, (rows.shape[0], system.shape[0]))
        return weights, rows, factorized_matrix(system, is_regular=True)

    def __call__(self, data: ndarray) -> ndarray:
        """Return the coefficients c for data with an entry for each row of D."""
        if not data.any():
            return np.zeros(self._basis.shape[0])
        weights, rows, solve = self._equations
        count = self._basis.shape[1]
        misfit = (weights * data).astype(np.result_type(data, rows.dtype))
        floor = _ROUNDING * np.linalg.norm(misfit)
        fit, direction = np.zeros((2, rows.shape[1]), dtype=misfit.dtype)
        previous = np.inf
        for _ in range(_MAX_STEPS):
            descent = solve((rows.conj().T @ misfit)[:, None])[:, 0]
            descent[count:] = 0  # the multipliers
            # This is residual . descent, but without the forces that the multipliers bear.
            square = np.linalg.norm(rows @ descent) ** 2 + _TIKHONOV * np.linalg.norm(descent) ** 2
            if np.sqrt(square) <= max(_SHARE_OF_MISFIT * np.linalg.norm(misfit), floor):
                break
            direction = descent + square / previous * direction
            change = rows @ direction
            length = square / np.linalg.norm(change) ** 2
            fit += length * direction
            misfit -= length * change
            previous = square
        return self._basis @ fit[:count]
