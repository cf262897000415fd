"""Solving with factors: the one estimate of memory, and the one rule for a good solution."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError

from ..runtime.reporting import logger, timed
from ..runtime.team import Team
from .distributed import DistributedFactorization
from .factorization import BlockSystem, Factorization

LinearMap = Callable[[ndarray], ndarray]

_ROUNDING = 4e-16
"""The backward error at which refining stops: that of rounding the solution, twice."""
_BACKWARD_ERROR = 1e-12
"""The largest that is accepted. It leaves room for the rounding of the residual itself."""
_UNDETERMINED = 1e-2
"""A singular matrix can leave a small residual, but then each correction is arbitrary. One that is
this large, relative to the solution, tells of that."""
_MAX_STEPS = 20
_BYTES_PER_COEFFICIENT, _BYTES_PER_LOAD = 250, 100


class SingularError(LinAlgError):
    """The equations have no solution, or many."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or "The matrix is singular to working precision. Check that the boundary conditions fix "
            "the solution, that the problem is not at an eigenvalue, and that the degree is not too "
            "high."
        )


def estimated_memory(
    blocks: float,
    order: float,
    per_edge: float,
    *,
    entry_bytes: float,
    loads: int = 1,
    ranks: int = 1,
) -> float:
    """Return the bytes per rank that a solve takes, from the fill of nested dissection in a plane.

    Parameters
    ----------
    blocks, order
        The number of elements, and of coefficients on each.
    per_edge
        The unknowns that a separator has for each edge of the mesh.
    entry_bytes
        8 for a real symmetric matrix; twice that if it is complex, and again if it is unsymmetric.
    """
    entries = blocks * (0.4 * order**2 + 1.5 * per_edge**2 * np.log2(blocks + 1))
    vectors = blocks * order * (_BYTES_PER_COEFFICIENT + _BYTES_PER_LOAD * (loads - 1))
    return float(entry_bytes * entries / ranks + vectors)


def _largest(columns: ndarray) -> ndarray:
    return np.abs(columns).max(axis=0, initial=0.0)


class Refinement:
    """Solves S x = b with an approximate inverse, and returns only what is right to rounding.

    Parameters
    ----------
    apply, inverse
        The products with S, and with about S^-1.
    row_sizes
        About the sum of the moduli in each row of S.
    meaning
        Takes unknowns to the numbers that must be determined. None vouches that they are.
    """

    def __init__(
        self, apply: LinearMap, inverse: LinearMap, row_sizes: ndarray, meaning: LinearMap | None
    ) -> None:
        self._apply, self._inverse, self._meaning = apply, inverse, meaning
        self._row_sizes = row_sizes[:, None]

    def _backward_error(self, rhs: ndarray, solution: ndarray, residual: ndarray) -> float:
        scale = self._row_sizes * _largest(solution) + np.abs(rhs)
        return float((np.abs(residual) / np.where(scale == 0, 1, scale)).max())

    def solve(self, rhs: ndarray) -> ndarray:
        """Return the solutions for columns (unknowns, m), or raise `SingularError`."""
        if not rhs.any():
            return np.zeros_like(rhs)
        solution, residual, error, is_stalled = np.zeros_like(rhs), rhs, np.inf, False
        with np.errstate(all="ignore"):
            for _ in range(_MAX_STEPS):
                correction = self._inverse(residual)
                self._note_if_determined(correction, solution)
                refined = solution + correction
                remainder = rhs - self._apply(refined)
                new_error = self._backward_error(rhs, refined, remainder)
                is_stalled = not new_error < error / 4
                if new_error < error:
                    solution, residual, error = refined, remainder, new_error
                if is_stalled or (error <= _ROUNDING and self._meaning is None):
                    break
        if not error <= _BACKWARD_ERROR or self._meaning is not None:
            raise SingularError
        return solution

    def _note_if_determined(self, correction: ndarray, solution: ndarray) -> None:
        """Look at the corrections until one is small. That holds for the matrix, so once will do."""
        if self._meaning is not None and solution.any():
            change, size = _largest(self._meaning(correction)), _largest(self._meaning(solution))
            if (change <= _UNDETERMINED * size).all():
                self._meaning = None


def factorized(
    system: BlockSystem, meaning: LinearMap | None, team: Team | None = None
) -> LinearMap:
    """Factor a system by nested dissection, and return its checked solve; see `Refinement`."""
    factors: Factorization | DistributedFactorization
    try:
        with timed("element matrices and factorisation"):
            if team is None or team.comm is None:
                factors = Factorization(system)
            else:
                factors = DistributedFactorization(system, team)
    except LinAlgError:
        raise SingularError from None
    if factors.delayed:
        logger.info(
            "%d pivots were delayed: a part of the mesh resonates, or leaves multipliers free",
            factors.delayed,
        )
    return Refinement(system.__matmul__, factors.solve, factors.row_sizes, meaning).solve
