"""Solving the linear system at one wavenumber, and making sure of the result."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse

from ..bernstein.indices import dimension
from ..meshing.topology import components
from ..runtime.memory import require_memory
from ..runtime.reporting import logger, timed, warn
from ..runtime.team import Team
from ..solvers.refinement import LinearMap, refine
from ..solvers.sparse_systems import MeshMatrix, block_unknowns, real_product, solve_sparse, superlu
from ..splines.assembly.operator import BlockOperator
from ..splines.space.constraints import reduced_matrix
from ..splines.space.scalar import Subspace
from .discretization import Discretization

_SHIFTS = (0.0, 1e-6, 1e-4)
"""Losses that are added to k^2 in the factors, in turn, if a part of the mesh resonates."""
_SINGULAR_GAP, _SENSITIVE_GAP = 1e-10, 1e-6
_BYTES_PER_COEFFICIENT = 250
MEMORY_REMEDY = (
    "Use fewer triangles (a higher degree needs fewer unknowns for the same error), smoothness=0, "
    "a tighter box, or several machines with comm=."
)


def singular_error(k: complex) -> LinAlgError:
    return LinAlgError(
        f"The problem is singular at k = {k:.12g}: this is a resonance of a region that no wave "
        "can leave. Change k a little, or add a loss (an Impedance wall, or a complex index)."
    )


def estimated_memory(
    triangles: float,
    degree: int,
    smoothness: int,
    waves: int = 1,
    ranks: int = 1,
    is_assembled: bool = False,
) -> float:
    """Return the bytes per rank that a solve takes, from the fill of nested dissection."""
    n, per_edge = dimension(degree), (smoothness + 1) * degree
    entries = triangles * (0.45 * n**2 + 1.7 * per_edge**2 * np.log2(triangles + 1))
    if is_assembled:
        # The sparse matrices, and the fill of a general LU factorisation.
        entries = 5 * triangles * n**2 + 4 * entries
    return 14 * entries / ranks + triangles * n * (_BYTES_PER_COEFFICIENT + 100 * (waves - 1))


class WaveSystem:
    """The matrix Z'(K - i k C - k^2 M) Z, factored by nested dissection. Use it in a `with`."""

    def __init__(
        self, problem: Discretization, k: complex, team: Team, memory_limit: float | None = None
    ) -> None:
        self.problem, self.k, self._team = problem, k, team
        self._basis, dissection = problem.boundary.basis, problem.dissection
        team.require_same(self._basis.data, dissection.order)
        needed = 16 * dissection.peak_entries() / team.size
        require_memory(
            needed + _BYTES_PER_COEFFICIENT * problem.space.size, memory_limit, MEMORY_REMEDY
        )
        self._blocks = None
        if team.comm is not None:
            from ..solvers.distributed import own_blocks

            self._blocks = own_blocks(dissection, team)
        with timed("coefficients"):
            self.operator = self._shifted(0.0)
        self._shifts = iter(_SHIFTS)
        self._factors: Any = None
        self._factor()

    def __enter__(self) -> "WaveSystem":
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind is None:
            self._release()

    def _release(self) -> None:
        if self._team.comm is not None and self._factors is not None:
            self._factors.close()
        self._factors = None

    def _shifted(self, shift: float) -> BlockOperator:
        mass = -(self.k**2) * (1 + 1j * shift if shift else 1)
        return self.problem.operator(1.0, -1j * self.k, mass, self._blocks)

    def _factor(self) -> None:
        """Factor with the next shift. Any shift leaves the solution exact, after refinement."""
        from ..solvers.distributed import DistributedFactorization
        from ..solvers.factorization import Factorization

        self._release()
        for shift in self._shifts:
            if shift:
                logger.info("a part of the mesh resonates; factoring again with the loss %g", shift)
            blocks = (self._shifted(shift) if shift else self.operator).packed
            with suppress(LinAlgError), timed("element matrices and factorisation"):
                if self._team.comm is None:
                    self._factors = Factorization(self.problem.dissection, blocks)
                else:
                    self._factors = DistributedFactorization(
                        self.problem.dissection, blocks, self._team
                    )
                return
        raise singular_error(self.k)

    def expand(self, reduced: ndarray) -> ndarray:
        """Return Z y."""
        return real_product(self._basis, reduced)

    def restrict(self, loads: ndarray) -> ndarray:
        """Return Z' b."""
        return real_product(self._basis.T, loads)

    def applied(self, operator: BlockOperator, coefficients: ndarray) -> ndarray:
        """Return Z' A c for an operator that is shared out over the team."""
        return self._team.sum(self.restrict(operator.apply(coefficients)))

    def reduced(
        self, stiffness: float | None, damping: float | None, mass: float | None
    ) -> LinearMap:
        """Return the product with Z'(stiffness * K + damping * C + mass * M) Z."""
        operator = self.problem.operator(stiffness, damping, mass, self._blocks)
        return lambda reduced: self.applied(operator, self.expand(reduced))

    def _apply(self, reduced: ndarray) -> ndarray:
        return self.applied(self.operator, self.expand(reduced))

    def solve(self, rhs: ndarray) -> ndarray:
        """Return the solutions for right-hand sides (unknowns, m), with a residual of rounding."""
        while True:
            solution, residual = refine(self._apply, self._factors.solve, rhs)
            if residual < 1e-11:
                return solution
            if np.isfinite(residual):
                # Random signs undo the cancellation in A x, and show the size of its rounding.
                signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(rhs), 1))
                floor = 1e-13 * np.abs(self._apply(signs * solution)).max(axis=0)
                bound = np.maximum(floor, 1e-11 * np.abs(rhs).max(axis=0))
                if (np.abs(rhs - self._apply(solution)).max(axis=0) <= bound).all():
                    return solution
            self._factor()


def has_closed_region(problem: Discretization) -> bool:
    """Tell whether some unknowns are cut off from the layer, and so may have a real eigenvalue."""
    setting, mesh = problem.setting, problem.setting.mesh
    region = components(mesh.nelements, mesh.f2t[:, problem.space.orders >= 0])
    is_open = setting.in_layer & bool(setting.pml and setting.pml.strength)
    return not np.isin(region, region[is_open]).all() and problem.boundary.basis.shape[1] > 0


def check_gap(k: float, size: int, solve: LinearMap, apply_mass: LinearMap) -> None:
    """Raise an error if k^2 is an eigenvalue.

    The residual does not tell: the solver is stable, and the data may not excite the mode. Two
    steps of inverse iteration give the relative distance to the nearest eigenvalue.
    """
    vector = np.random.default_rng(0).standard_normal((size, 1))
    norms = []
    for _ in range(2):
        vector = solve(k**2 * apply_mass(vector))
        norms.append(np.sqrt(abs(np.vdot(vector, apply_mass(vector)))))
    gap = norms[0] / norms[1] if norms[1] else np.inf
    if not gap > _SINGULAR_GAP:
        raise singular_error(k)
    if gap < _SENSITIVE_GAP:
        warn(
            f"k^2 is within {gap:.1e} of a resonance, relatively, so the field is very sensitive "
            "to k and to the mesh. Change k a little, or add a loss."
        )


def solve_by_dissection(
    problem: Discretization,
    k: float,
    loads: ndarray,
    offsets: ndarray,
    team: Team,
    memory_limit: float | None,
) -> ndarray:
    """Return the coefficients (N, m) for loads and offsets of that shape."""
    if not problem.boundary.basis.shape[1]:
        return offsets.astype(complex)
    with WaveSystem(problem, k, team, memory_limit) as system, timed("solve and refine"):
        if has_closed_region(problem):
            check_gap(k, problem.dissection.size, system.solve, system.reduced(None, None, 1.0))
        rhs = system.restrict(loads)
        if offsets.any():
            rhs -= system.applied(system.operator, offsets)
        return offsets + system.expand(system.solve(rhs))


def reduced_system(problem: Discretization, full: sparse.csr_matrix) -> MeshMatrix:
    """Return Z'AZ, bordered by the conditions that are not eliminated."""
    Z = problem.boundary.basis
    constraints = sparse.csr_matrix(problem.boundary.leftover @ Z)
    allowed = Subspace(Z, np.zeros(Z.shape[0]), constraints, np.zeros(constraints.shape[0]))
    matrix = reduced_matrix(full, allowed)[0]
    matrix.cliques = block_unknowns(problem.block_gather, problem.sizes)
    matrix.leaves = problem.leaves
    return matrix


def _padded(matrix: MeshMatrix, solve: LinearMap) -> LinearMap:
    """Return a solve function that hides the multipliers."""
    return lambda rhs: solve(np.pad(rhs, ((0, matrix.multipliers), (0, 0))))[: len(rhs)]


def check_gap_assembled(problem: Discretization, k: float, matrix: MeshMatrix) -> None:
    """Do `check_gap` for a matrix from `reduced_system`."""
    Z, mass = problem.boundary.basis, problem.operator(None, None, 1.0)
    try:
        solve = _padded(matrix, superlu(matrix))
    except LinAlgError:
        raise singular_error(k) from None
    check_gap(k, Z.shape[1], solve, lambda vectors: Z.T @ mass.apply(Z @ vectors))


def solve_assembled(
    problem: Discretization, k: float, loads: ndarray, offsets: ndarray, solver: Any
) -> ndarray:
    """Do the same through a sparse matrix: for a user's solver, or a space with multipliers."""
    Z = problem.boundary.basis
    with timed("assembly"):
        full = problem.operator(1.0, -1j * k, -(k**2)).tocsr()
        matrix = reduced_system(problem, full)
    if has_closed_region(problem):
        check_gap_assembled(problem, k, matrix)

    def solve(rhs: ndarray) -> ndarray:
        if solver is None:
            return solve_sparse(matrix, rhs, is_regular=True)
        solution = np.column_stack([solver(matrix, column) for column in rhs.T.copy()])
        misfit = np.linalg.norm(rhs - matrix @ solution, axis=0)
        if not (misfit <= 1e-4 * np.linalg.norm(rhs, axis=0)).all():
            raise LinAlgError(
                f"The solver left a relative residual of {misfit.max() / np.linalg.norm(rhs):.1e}. "
                "Let it converge further, or leave solver= out."
            )
        return solution

    with timed("solve"):
        return offsets + Z @ _padded(matrix, solve)(Z.T @ (loads - full @ offsets))
