"""The engine behind `SplineSpace`: it factors matrices on the coefficients that meet conditions.

With the admissible coefficients written as c = c0 + Z y, and the conditions that Z does not
eliminate as L y = g, it factors Z'AZ bordered by L. It takes checked matrices, and does not judge
the boundary conditions, so the wave solvers and `SplineBasis.project` use it directly.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import CellBasis, Element

from ...meshing.periodic import Periodic
from ...runtime.memory import require_memory
from ...runtime.process_group import ProcessGroup
from ...solvers.direct import SchurComplement, estimated_memory, factorized
from ...solvers.distributed import import_mumps
from ...solvers.multipliers import padded
from ..assembly.integrals import warn_of_weak_rule
from ..assembly.summands import MatrixSum
from ..block_basis import Block, BlockBasis
from ..components import dofs_per_entity
from .accuracy_warnings import warn_of_low_degree
from .admissible import Admissible, BoundaryConditions
from .component_space import Given, component_spaces
from .factors import (
    MEMORY_REMEDY,
    Dissector,
    Equations,
    Factors,
    LinearSolver,
    assembled_equations,
    assembled_system,
)

_BYTES_PER_DENSE_ENTRY = 100
"""The bytes per entry of a Schur complement, with the copies made to add a sparse matrix to it."""


def spline_memory(
    cells: float,
    elements: Sequence[Element],
    *,
    entry_bytes: float,
    loads: int = 1,
    ranks: int = 1,
    is_assembled: bool = False,
) -> float:
    """Return about how many bytes it takes to factor and solve in a space of splines.

    On tetrahedra it is a lower bound.

    Parameters
    ----------
    elements
        The element of each component.
    entry_bytes
        8 for a real symmetric matrix; twice that if it is complex, and again if it is unsymmetric.
    loads, ranks
        The number of right-hand sides, and of MPI ranks that share the factors.
    is_assembled
        Whether the matrix is assembled for a user's solver.
    """
    order = sum(sum(dofs_per_entity(element)) for element in elements)
    per_edge = sum(max(getattr(e, "smoothness", 0) + 1, 1) * e.maxdeg for e in elements)
    if is_assembled:
        # The sparse matrices, and the fill of a general L U factorisation.
        return 5 * entry_bytes * cells * order**2 + estimated_memory(
            cells, order, per_edge, entry_bytes=4 * entry_bytes, loads=loads
        )
    return estimated_memory(
        cells, order, per_edge, entry_bytes=entry_bytes, loads=loads, ranks=ranks
    )


class ConstrainedSpace:
    """The admissible coefficients of some bases, with the elimination tree of their matrices.

    Parameters
    ----------
    blocks
        The bases of the fields, and the numbers of plain unknowns.
    basis
        What numbers all the unknowns: for one basis, that basis.
    dirichlet, normal_derivative, periodic, normal_component
        As for `SplineSpace`.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        basis: CellBasis | BlockBasis,
        dirichlet: Given = None,
        normal_derivative: Given = None,
        periodic: Periodic | None = None,
        normal_component: Given = None,
    ) -> None:
        self.basis = basis
        components = component_spaces(blocks, periodic)
        given = BoundaryConditions(dirichlet, normal_derivative, normal_component)
        plain = basis.plain_unknowns() if isinstance(basis, BlockBasis) else {}
        self.admissible = Admissible(components, given, plain)
        self._dissector = Dissector(components[0].patch.whole.mesh)
        for block in blocks:
            warn_of_weak_rule(block)
        for splines in dict.fromkeys(c.splines for c in components if c.splines):
            warn_of_low_degree(splines)

    def check_memory(
        self, processes: ProcessGroup, limit: float | None, is_assembled: bool
    ) -> None:
        """Raise a MemoryError before any work, if not even a real symmetric matrix would fit.

        A `limit` of None is the memory available.
        """
        # The fields of a composite basis share their blocks. Other bases count one by one.
        groups = defaultdict(list)
        for space in self.admissible.spaces:
            groups[id(space.patch) if isinstance(self.basis, BlockBasis) else 0].append(space)
        needed = sum(
            spline_memory(
                max(len(space.patch.cells) for space in spaces),
                [space.component.element for space in spaces],
                entry_bytes=np.dtype(float).itemsize,
                ranks=processes.size,
                is_assembled=is_assembled,
            )
            for spaces in groups.values()
        )
        require_memory(needed, limit, MEMORY_REMEDY, processes.ranks_here)
        # In space that is only a lower bound, since the fill depends much on the body's shape.
        if not (is_assembled or isinstance(self.basis, BlockBasis)) and self.basis.mesh.dim() == 3:
            spans = self.admissible.trial, self.admissible.test
            needed = self._dissector.least_memory(*spans, self.basis, processes.size)
            require_memory(needed, limit, MEMORY_REMEDY, processes.ranks_here)

    def factorize(
        self,
        matrix: MatrixSum,
        processes: ProcessGroup,
        *,
        is_known_regular: bool = False,
        is_hermitian: bool = False,
        solver: LinearSolver | None = None,
        memory_limit: float | None = None,
    ) -> Factors:
        """Factor a matrix by nested dissection, or assemble it for a user's solver.

        Parameters
        ----------
        processes
            The MPI ranks that share the work, or this process alone.
        is_known_regular
            Whether the first solve may skip its check that rounding does not decide the solution.
        is_hermitian
            Whether the test functions are the conjugates of the trial functions.
        solver, memory_limit
            As for `SplineSpace.factorize`; None is nested dissection, and the memory available.
        """
        if processes.comm is not None:
            import_mumps()
        admissible = self.admissible
        self.check_memory(processes, memory_limit, bool(solver))
        if solver is not None:
            equations = assembled_equations(admissible, matrix, solver)
            return Factors(self.basis, admissible, equations, processes)
        test = admissible.trial.conjugate() if is_hermitian else admissible.test
        reduce = assembled_system if isinstance(self.basis, BlockBasis) else self._dissector.reduced
        reduced = reduce(admissible.trial, test, matrix, processes, memory_limit)
        samples = None if is_known_regular else admissible.samples
        factors = factorized(reduced.system, samples, processes)
        equations = Equations(
            test.basis, reduced.apply, reduced.weights, factors.solve, factors.inverse
        )
        return Factors(self.basis, admissible, equations, processes)

    def factorize_except(
        self, matrix: MatrixSum, coefficients: ndarray, memory_limit: float | None
    ) -> Callable[[sparse.csr_matrix], Factors]:
        """Factor a matrix A but for a few unknowns, and return a function that finishes the job.

        The retained unknowns are those whose trial or test function has an entry at any of the
        `coefficients`. All others are eliminated now, which leaves a dense Schur complement on the
        retained ones. The function takes any matrix B (N, N) that couples only those coefficients,
        and returns the factors of A + B at the cost of one dense factorisation.
        """
        trial, test = self.admissible.trial, self.admissible.test
        processes = ProcessGroup()  # this process alone
        retained = np.union1d(trial.basis[coefficients].indices, test.basis[coefficients].indices)
        self.check_memory(processes, memory_limit, False)
        require_memory(_BYTES_PER_DENSE_ENTRY * len(retained) ** 2, memory_limit, MEMORY_REMEDY)
        system, apply, weights = self._dissector.reduced(
            trial, test, matrix, processes, memory_limit, retained
        )
        complement = SchurComplement(system)
        size = system.dissection.size

        def factorized_with(B: sparse.csr_matrix) -> Factors:
            reduced = padded(test.basis.T @ B @ trial.basis, (size, size))
            factors = complement.factorized_with(reduced)
            equations = Equations(
                test.basis, lambda c: apply(c) + B @ c, weights, factors.solve, factors.inverse
            )
            return Factors(self.basis, self.admissible, equations, processes)

        return factorized_with
