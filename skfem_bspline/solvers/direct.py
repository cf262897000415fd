"""Direct solves: the memory estimate, iterative refinement, and the checks of a solution."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.linalg.lapack import zgetrf

from ..runtime.process_group import ProcessGroup
from ..runtime.reporting import logger, timed, warn
from ..runtime.threads import blas_threads_for
from .dissection import Dissection
from .distributed import DistributedFactorization
from .factorization import BlockSystem, Factorization

LinearMap = Callable[[ndarray], ndarray]
"""The product of a matrix with columns of shape (n, m)."""
FieldSamples = Callable[[ndarray], list[ndarray]]
"""Takes solutions (unknowns, m) to an array (samples, m) for each field, such as the velocity and
the pressure. The equations must determine those samples; what they leave out may be arbitrary."""

_TARGET_RESIDUAL = 1e-12
"""Refinement stops at this residual relative to the load, if the backward error is acceptable."""
_TARGET_BACKWARD_ERROR = 1e-15
"""Refinement also stops at this backward error, which is about that of rounding."""
_MAX_BACKWARD_ERROR = 1e-12
"""The largest backward error of a solution that is accepted."""
_MAX_SENSITIVITY = 1e-3
"""The largest relative change that rounding may cause in a solution. A singular matrix can leave a
small residual, but rounding then changes the solution by about its own size."""
_MAX_REFINEMENT_STEPS = 20
_MANY_COLUMNS = 8
"""From so many right-hand sides on, one mixture of them is checked first."""
_BYTES_PER_COEFFICIENT = 250
"""The memory beside the factors, for each coefficient of each element, with one load."""
_BYTES_PER_LOAD = 100
"""What each further load adds to `_BYTES_PER_COEFFICIENT`."""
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

    It serves before there is a tree, or even a mesh. `tree_memory` then holds for any matrix.

    Parameters
    ----------
    blocks, order
        The number of elements, and of coefficients on each.
    per_edge
        The unknowns that a separator has for each edge of the mesh.
    entry_bytes
        8 for a real symmetric matrix; twice that if it is complex, and again if it is unsymmetric.
    loads, ranks
        The number of right-hand sides, and of MPI ranks that share the factors.
    """
    entries = blocks * (0.4 * order**2 + 1.5 * per_edge**2 * np.log2(blocks + 1))
    vectors = blocks * order * (_BYTES_PER_COEFFICIENT + _BYTES_PER_LOAD * (loads - 1))
    return float(entry_bytes * entries / ranks + vectors)


def tree_memory(tree: Dissection, coefficients: int, entry_bytes: float, ranks: int) -> float:
    """Return the bytes per rank that a solve takes, from the fronts of its elimination tree.

    `coefficients` is the length of a load, and the others are as for `estimated_memory`.
    """
    return entry_bytes * sum(tree.entries) / ranks + _BYTES_PER_COEFFICIENT * coefficients


def _largest(columns: ndarray) -> ndarray:
    """Return the maximum norm of each column."""
    return np.abs(columns).max(axis=0, initial=0.0)


class Refinement:
    """Solves S x = b by iterative refinement, and returns only what is right to rounding.

    Parameters
    ----------
    apply, inverse
        The products with S, and with an approximation of S^-1.
    row_sizes
        About the sum of the moduli in each row of S, shape (unknowns,).
    field_samples
        The first solve with b != 0 checks that rounding hardly changes these samples of x. None
        skips that check, for a matrix that is known to be nonsingular.
    """

    def __init__(
        self,
        apply: LinearMap,
        inverse: LinearMap,
        row_sizes: ndarray,
        field_samples: FieldSamples | None,
    ) -> None:
        self._apply = apply
        self.inverse = inverse
        self._field_samples = field_samples
        self._row_sizes = row_sizes[:, None]

    def _backward_error(self, rhs: ndarray, solution: ndarray, residual: ndarray) -> float:
        """Return the largest |r_i| / (row_sizes_i max|x| + |b_i|), over all rows and columns."""
        scale = self._row_sizes * _largest(solution) + np.abs(rhs)
        return float((np.abs(residual) / np.where(scale == 0, 1, scale)).max())

    def solve(self, rhs: ndarray) -> ndarray:
        """Return the solutions for columns (unknowns, m), or raise `SingularError`."""
        if not rhs.any():
            return np.zeros_like(rhs)
        with np.errstate(all="ignore"):
            solution = self.inverse(rhs)
            # The first solve needs every residual, to test for singularity.
            may_mix = rhs.shape[1] >= _MANY_COLUMNS and self._field_samples is None
            if may_mix and self._passes_at_random(rhs, solution):
                return solution
            solution, residual, error = self._refined(rhs, solution)
            if not error <= _MAX_BACKWARD_ERROR:  # NaN fails too
                raise SingularError
            if self._field_samples is not None:
                self._require_determined(solution, residual, self._field_samples)
                # Singularity is a property of the matrix, so one check will do.
                self._field_samples = None
        return solution

    def _passes_at_random(self, rhs: ndarray, solution: ndarray) -> bool:
        """Tell whether a random mixture of the solutions is right, and so each (Freivalds, 1977).

        That takes one product with S in place of one for each column.
        """
        sizes = _largest(rhs)
        mixture = np.random.default_rng(0).uniform(1, 2, len(sizes))
        mixture /= np.where(sizes, sizes, np.inf)
        mixed_rhs, mixed = rhs @ mixture[:, None], solution @ mixture[:, None]
        residual = mixed_rhs - self._apply(mixed)
        is_small = _largest(residual).item() <= _TARGET_RESIDUAL * np.sqrt(len(sizes))
        return is_small and self._backward_error(mixed_rhs, mixed, residual) <= _MAX_BACKWARD_ERROR

    def _refined(self, rhs: ndarray, first: ndarray) -> tuple[ndarray, ndarray, float]:
        """Return the best solution, its residual and its backward error.

        From x = `first`, the step x += inverse(b - S x) is repeated until a target is met, or it no
        longer divides the backward error by 4.
        """
        solution = np.zeros_like(rhs)
        residual = rhs
        error = np.inf
        for step in range(_MAX_REFINEMENT_STEPS):
            new_solution = solution + self.inverse(residual) if step else first
            new_residual = rhs - self._apply(new_solution)
            new_error = self._backward_error(rhs, new_solution, new_residual)
            is_converging = new_error < error / 4
            if new_error < error:
                solution, residual, error = new_solution, new_residual, new_error
            is_met = (
                error <= _MAX_BACKWARD_ERROR
                and (_largest(residual) <= _TARGET_RESIDUAL * _largest(rhs)).all()
            )
            if is_met or error <= _TARGET_BACKWARD_ERROR or not is_converging:
                break
        return solution, residual, error

    def _require_determined(
        self, solution: ndarray, residual: ndarray, field_samples: FieldSamples
    ) -> None:
        """Check that other rounding errors of the same size would give the same solution.

        If they change some field much, that is a warning, or a `SingularError` if no field is
        determined.
        """
        changes, sizes = self._sensitivity(solution, residual, field_samples)
        if _MAX_SENSITIVITY * sizes.max() < changes.max() <= _MAX_SENSITIVITY * abs(solution).max():
            # The fields may be mere rounding because the multipliers bear the whole load, as in the
            # last step of Newton's method. So the verdict comes from a load with a random solution.
            generic = np.random.default_rng(0).uniform(-1, 1, (len(solution), 1))
            load = self._apply(generic.astype(solution.dtype))
            solution, residual, _ = self._refined(load, self.inverse(load))
            changes, sizes = self._sensitivity(solution, residual, field_samples)
        is_undetermined = ~(changes <= _MAX_SENSITIVITY * sizes.max())
        if not is_undetermined.any():
            return
        if not (changes < _MAX_SENSITIVITY * sizes).any():
            raise SingularError
        warn(
            f"The equations leave field {is_undetermined.argmax()} (counting from 0) "
            "undetermined, so its values are arbitrary. A body needs conditions that hold it. For "
            "a pressure, subtract a tiny multiple of its mass matrix; if only its constant is "
            "free, its value at one point will do too."
        )

    def _sensitivity(
        self, solution: ndarray, residual: ndarray, field_samples: FieldSamples
    ) -> ndarray:
        """Return how much rounding changes each field, and the field's size: shape (2, fields).

        The residual with random signs stands for the rounding errors.
        """
        column = int(_largest(solution).argmax())
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(residual))
        change = self.inverse((signs * residual[:, column])[:, None])
        fields = field_samples(np.column_stack([change, solution[:, column]]))
        return np.array([_largest(field) for field in fields]).T


def factorized(
    system: BlockSystem, field_samples: FieldSamples | None, processes: ProcessGroup | None = None
) -> Refinement:
    """Factor a system by nested dissection, and return its solver, or raise `SingularError`.

    `field_samples` is passed to `Refinement`; None skips the check that the solution is determined.
    Without `processes`, or without a communicator in them, this process does all the work.
    """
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
    """A matrix A with all unknowns eliminated but those that its `Dissection` retains.

    With e for the eliminated unknowns and r for the retained ones, it keeps the factors of A_ee and
    the dense S = A_rr - A_re A_ee^-1 A_er. For any B on the retained unknowns, factoring A + B then
    takes only the dense L U of S + B. A pivot that the root delays is counted among r.
    """

    def __init__(self, system: BlockSystem) -> None:
        with timed("element matrices and factorisation"):
            self._factors = Factorization(system)
        self._system = system
        self._unknowns, self._complement = self._factors.schur_complement()

    def factorized_with(self, extra: sparse.csr_matrix) -> Refinement:
        """Return the solver for A + extra, whose solutions are complex.

        `extra` has the shape of A, and entries only in the retained rows and columns.
        """
        sizes = self._factors.row_sizes + abs(extra) @ np.ones(extra.shape[1])
        scales = np.where(sizes, sizes, 1)[self._unknowns, None] ** -0.5
        matrix = self._complement + extra[self._unknowns][:, self._unknowns].toarray()
        # A zero pivot shows in the residual.
        with timed("Schur complement"), blas_threads_for(len(matrix)):
            lower_upper, swaps, _ = zgetrf(scales * matrix * scales.T)

        def solve_complement(rhs: ndarray) -> ndarray:
            return scales * lu_solve((lower_upper, swaps), scales * rhs, check_finite=False)

        return Refinement(
            lambda columns: self._system @ columns + extra @ columns,
            lambda rhs: self._factors.solve(rhs + 0j, solve_complement),
            sizes,
            field_samples=None,
        )
