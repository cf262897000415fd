"""Solving with factors: the one estimate of memory, and the one rule for a good solution."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.linalg.lapack import zgetrf

from ..runtime.process_group import ProcessGroup
from ..runtime.reporting import logger, timed, warn
from ..runtime.threads import serial_blas
from .distributed import DistributedFactorization
from .factorization import BlockSystem, Factorization

LinearMap = Callable[[ndarray], ndarray]
FieldSamples = Callable[[ndarray], list[ndarray]]
"""Takes columns of unknowns to the numbers that must be determined, field by field."""

_RESIDUAL, _ROUNDING = 1e-12, 1e-15
"""Refining stops when the residual is this small beside the load, or the terms of its row."""
_BACKWARD_ERROR = 1e-12
"""The largest residual, beside the terms of its row, that is accepted at all."""
_UNDETERMINED = 1e-3
"""A singular matrix can leave a small residual, but rounding then changes the solution by about
its own size. Above this share, too few digits are left to call it a solution."""
_MAX_STEPS = 20
_THREADED_FRONT = 1500
"""In a smaller one, BLAS's threads gain less than they take from what follows, by spinning."""
_BYTES_PER_COEFFICIENT, _BYTES_PER_LOAD = 250, 100
_SINGULAR = (
    "The matrix is singular to working precision. Check that the boundary conditions fix the "
    "solution, that the problem is not at an eigenvalue, and that the degree is not too high."
)


class SingularError(LinAlgError):
    """The equations have no solution, or many."""

    def __init__(self, message: str = _SINGULAR) -> None:
        super().__init__(message)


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
    field_samples
        What must be determined. None vouches that it is.
    """

    def __init__(
        self,
        apply: LinearMap,
        inverse: LinearMap,
        row_sizes: ndarray,
        field_samples: FieldSamples | None,
    ) -> None:
        self._apply, self.inverse, self._field_samples = apply, inverse, field_samples
        self._row_sizes = row_sizes[:, None]

    def _backward_error(self, rhs: ndarray, solution: ndarray, residual: ndarray) -> float:
        scale = self._row_sizes * _largest(solution) + np.abs(rhs)
        return float((np.abs(residual) / np.where(scale == 0, 1, scale)).max())

    def solve(self, rhs: ndarray) -> ndarray:
        """Return the solutions for columns (unknowns, m), or raise `SingularError`."""
        if not rhs.any():
            return np.zeros_like(rhs)
        with np.errstate(all="ignore"):
            solution, residual, error = self._refined(rhs)
            if not error <= _BACKWARD_ERROR:
                raise SingularError
            if self._field_samples is not None:
                self._require_determined(solution, residual, self._field_samples)
                # Being regular is a property of the matrix, so one look will do.
                self._field_samples = None
        return solution

    def _refined(self, rhs: ndarray) -> tuple[ndarray, ndarray, float]:
        """Correct by the residual while that pays; return the solution, its residual and error."""
        solution, residual, error = np.zeros_like(rhs), rhs, np.inf
        for _ in range(_MAX_STEPS):
            refined = solution + self.inverse(residual)
            remainder = rhs - self._apply(refined)
            previous, latest = error, self._backward_error(rhs, refined, remainder)
            if latest < error:
                solution, residual, error = refined, remainder, latest
            is_met = (
                error <= _BACKWARD_ERROR and (_largest(residual) <= _RESIDUAL * _largest(rhs)).all()
            )
            if is_met or error <= _ROUNDING or not latest < previous / 4:
                break
        return solution, residual, error

    def _require_determined(
        self, solution: ndarray, residual: ndarray, field_samples: FieldSamples
    ) -> None:
        """Raise an error if another rounding of the same size would give another solution."""
        column = int(_largest(solution).argmax())
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(residual))
        change = self.inverse((signs * residual[:, column])[:, None])
        fields = field_samples(np.column_stack([change, solution[:, column]]))
        changes, sizes = np.array([_largest(field) for field in fields]).T
        if (is_loose := ~(changes <= _UNDETERMINED * sizes.max())).any():
            if not (changes < _UNDETERMINED * sizes).any():
                raise SingularError
            warn(
                f"The equations leave field {is_loose.argmax()} (counting from 0) undetermined, so "
                "its values are arbitrary. For a pressure, subtract a tiny multiple of its mass "
                "matrix; if only its constant is free, its value at one point will do too."
            )


def factorized(
    system: BlockSystem, field_samples: FieldSamples | None, processes: ProcessGroup | None = None
) -> Refinement:
    """Factor a system by nested dissection."""
    factors: Factorization | DistributedFactorization
    try:
        with timed("element matrices and factorisation"):
            if processes is None or processes.comm is None:
                factors = Factorization(system)
            else:
                factors = DistributedFactorization(system, processes)
    except LinAlgError:
        raise SingularError from None
    if factors.delayed:
        logger.info(
            "%d pivots were delayed: a part of the mesh resonates, or leaves multipliers free",
            factors.delayed,
        )
    return Refinement(system.__matmul__, factors.solve, factors.row_sizes, field_samples)


class SchurComplement:
    """The factors of a system but for its retained unknowns, to which any matrix can be added."""

    def __init__(self, system: BlockSystem) -> None:
        with timed("element matrices and factorisation"):
            self._system, self._factors = system, Factorization(system)
        self._unknowns, self._complement = self._factors.remainder()

    def factorized_with(self, extra: sparse.csr_matrix) -> Refinement:
        """Return the solver for the sum with a complex matrix on the retained unknowns."""
        sizes = self._factors.row_sizes + abs(extra) @ np.ones(extra.shape[1])
        scales = np.where(sizes, sizes, 1)[self._unknowns, None] ** -0.5
        matrix = self._complement + extra[self._unknowns][:, self._unknowns].toarray()
        threads = serial_blas() if len(matrix) < _THREADED_FRONT else nullcontext()
        with timed("last front"), threads:  # a zero pivot shows in the residual
            lower_upper, swaps, _ = zgetrf(scales * matrix * scales.T)

        def last(rhs: ndarray) -> ndarray:
            return scales * lu_solve((lower_upper, swaps), scales * rhs, check_finite=False)

        return Refinement(
            lambda columns: self._system @ columns + extra @ columns,
            lambda rhs: self._factors.solve(rhs + 0j, last),
            sizes,
            None,
        )
