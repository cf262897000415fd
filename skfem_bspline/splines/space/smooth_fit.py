"""The least-squares fit of boundary data among splines with smoothness conditions left over."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...solvers.arrays import stacked
from ...solvers.direct import LinearMap
from ...solvers.multipliers import border, padded, row_norms, scaled_rows, unit_rows
from ...solvers.sparse_systems import factorized_matrix

_TIKHONOV = 1e-10
"""The multiple of the identity that makes the fit unique."""
_PASSES = 4
"""The steps of iterated Tikhonov regularisation, each of which reduces the bias of the fit and
what it misses of the smoothness."""
_ROUGHNESS_WEIGHT = 0.1


class SmoothFit:
    """Finds the c = Z x with H c = 0 for which D c is nearest to some data.

    It is a solve over the whole mesh, which is factored when data other than zero first come.

    Parameters
    ----------
    rows, basis, leftover
        D, Z and H. Each row of D counts as if it had the norm 1.
    roughness
        Rows that vanish on polynomials, and should be small too. The data barely see some splines,
        above all where faces are almost in one plane, and cannot choose their share alone.
    """

    def __init__(
        self,
        rows: sparse.csr_matrix,
        basis: sparse.csr_matrix,
        leftover: sparse.csr_matrix,
        roughness: sparse.csr_matrix,
    ) -> None:
        self._rows, self._basis, self._leftover = rows, basis, leftover
        self._roughness = roughness

    def __reduce__(self) -> tuple[object, ...]:
        """Leave out the factors, which do not pickle."""
        return type(self), (self._rows, self._basis, self._leftover, self._roughness)

    @cached_property
    def _equations(self) -> tuple[ndarray, sparse.csr_matrix, sparse.csr_matrix, LinearMap]:
        """The data's weights, the weighted rows, their border, and a solver for the equations."""
        weights = 1 / row_norms(self._rows)
        constraints = self._leftover @ self._basis
        parts = scaled_rows(weights, self._rows), _ROUGHNESS_WEIGHT * unit_rows(self._roughness)
        rows = stacked(parts, self._rows.shape[1]) @ self._basis
        matrix = rows.conj().T @ rows + _TIKHONOV * sparse.identity(rows.shape[1])
        # Constraints as large as the data's rows would drown their tiny diagonal in rounding.
        bordered = border(np.full(rows.shape[1], _TIKHONOV), constraints, constraints.conj())[0]
        system = bordered + padded(matrix, bordered.shape)
        rows = padded(rows, (rows.shape[0], system.shape[0]))
        off_diagonal = bordered - sparse.diags(bordered.diagonal())
        return weights, rows, off_diagonal, factorized_matrix(system, is_regular=True)

    def __call__(self, data: ndarray) -> ndarray:
        """Return the coefficients c for data with an entry for each row of D."""
        if not data.any():
            return np.zeros(self._basis.shape[0])
        weights, rows, bordered, solve = self._equations
        wanted = np.pad(weights * data, (0, rows.shape[0] - len(data)))
        fit = np.zeros(rows.shape[1], dtype=np.result_type(data, rows.dtype))
        for _ in range(_PASSES):
            residual = rows.conj().T @ (wanted - rows @ fit) - bordered @ fit
            fit += solve(residual[:, None])[:, 0]
        return self._basis @ fit[: self._basis.shape[1]]
