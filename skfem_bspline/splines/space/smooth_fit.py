"""The least-squares fit of boundary data among splines with smoothness conditions left over."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...runtime.reporting import warn
from ...solvers.direct import LinearMap, factorized
from ...solvers.multipliers import row_norms, unit_rows
from ...solvers.sparse_systems import checked_system

_TIKHONOV = 1e-9
"""The multiple of the identity that makes the preconditioner regular."""
_PENALTY = 1e5
"""The weight of the smoothness conditions. With much more, its rounding would reach `_TIKHONOV`."""
_PASSES = 3
"""Each pass reduces what the fit misses of the smoothness."""
_MAX_STEPS = 25
_SHARE_OF_MISFIT = 1e-3
"""A pass ends when a step of conjugate gradients would change the misfit by less than this."""
_ROUGH = 1e-6
"""A fit that misses a smoothness condition by this share of its data gets a warning."""


class SmoothFit:
    """Finds the c = Z x with H c = 0 that minimises |D c - data|^2 + |R c|^2.

    The method is the augmented Lagrangian. The normal equations of each pass are singular, since
    the data do not reach the inside. Conjugate gradients solve them, preconditioned by their
    Tikhonov regularisation, which is factored when data other than zero first come.

    Parameters
    ----------
    rows, basis, leftover
        D, Z and H. Each row counts as if it had the norm 1.
    roughness
        R, whose rows vanish on polynomials. The data barely see some splines, above all where faces
        are almost in one plane, and cannot choose the share of those alone.
    """

    def __init__(
        self,
        rows: sparse.csr_matrix,
        basis: sparse.csr_matrix,
        leftover: sparse.csr_matrix,
        roughness: sparse.csr_matrix,
    ) -> None:
        self._parts, self._basis = (rows, roughness, leftover), basis

    def __getstate__(self) -> dict[str, object]:
        """Leave out the factors, which do not pickle."""
        return {name: value for name, value in vars(self).items() if name != "_equations"}

    @cached_property
    def _equations(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix, LinearMap]:
        """The weighted rows [D; R; H], the columns of Z that they reach, and a preconditioner."""
        *wanted, leftover = map(unit_rows, self._parts)
        rows = sparse.vstack([*wanted, np.sqrt(_PENALTY) * leftover], format="csr")
        basis = self._basis[:, np.unique(self._basis[np.unique(rows.indices)].indices)]
        reduced = rows @ basis
        matrix = reduced.conj().T @ reduced + _TIKHONOV * sparse.identity(basis.shape[1])
        return rows, basis, factorized(checked_system(matrix), None).inverse

    def __call__(self, data: ndarray) -> ndarray:
        """Return the coefficients c for data with an entry for each row of D."""
        fit = np.zeros(self._basis.shape[0])
        if not data.any():
            return fit
        rows = self._equations[0]
        wanted = np.pad(data / row_norms(self._parts[0]), (0, rows.shape[0] - len(data)))
        size = np.abs(wanted).max()
        is_condition = np.arange(len(wanted)) >= len(wanted) - self._parts[-1].shape[0]
        for _ in range(_PASSES):
            fit = fit + self._least_squares(wanted - rows @ fit)
            wanted = wanted - is_condition * (rows @ fit)  # the update of the multipliers
        missed = np.abs(rows @ fit)[is_condition].max(initial=0.0) / np.sqrt(_PENALTY)
        if not missed <= _ROUGH * size:
            warn(
                "These splines cannot take the boundary data and stay smooth: a smoothness "
                f"condition is off by {missed / size:.0e} of the data. Smooth the data, raise the "
                "degree, or lower the smoothness."
            )
        return fit

    def _least_squares(self, misfit: ndarray) -> ndarray:
        """Return the c = Z x for which the weighted rows come nearest to `misfit`."""
        rows, basis, precondition = self._equations
        fit, direction = np.zeros((2, basis.shape[0]))
        previous = np.inf
        for step in range(_MAX_STEPS):
            forces = basis.conj().T @ (rows.conj().T @ misfit)
            descent = precondition(forces[:, None])[:, 0]
            square = np.vdot(forces, descent).real
            is_small = square <= (_SHARE_OF_MISFIT * np.linalg.norm(misfit)) ** 2
            if square <= 0 or (is_small and step > 0):  # a first step is needed for the multipliers
                break
            direction = basis @ descent + square / previous * direction
            change = rows @ direction
            length = square / np.linalg.norm(change) ** 2
            fit, misfit, previous = fit + length * direction, misfit - length * change, square
        return fit
