"""A factored matrix on a spline space, and the setting up of its equations.

The coefficients are c = offset + Z y with L y = targets, and the columns of T are the test
functions. The unknowns of the equations are y and a Lagrange multiplier for each row of L.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, NoReturn

import numpy as np
from numpy import ndarray
from numpy.linalg import LinAlgError
from scipy import sparse
from skfem import Mesh

from ...meshing.topology import cell_adjacency, centroids
from ...runtime.caching import Latest
from ...runtime.memory import require_memory
from ...runtime.process_group import ProcessGroup
from ...runtime.reporting import timed
from ...solvers.arrays import real_product
from ...solvers.bisection import bisect
from ...solvers.direct import LinearMap, Refinement, SingularError, tree_memory
from ...solvers.dissection import Dissection, pattern
from ...solvers.distributed import own_blocks
from ...solvers.factorization import BlockSystem
from ...solvers.multipliers import border, padded, row_norms
from ...solvers.sparse_blocks import covering
from ...solvers.sparse_systems import checked_system
from ...solvers.systems import ReducedSystem
from ..assembly.operator import BlockLayout, BlockOperator
from ..assembly.summands import MatrixSum, Sum, Unknowns, load_vector
from .admissible import Admissible, BoundaryConditions, Lift, Span
from .component_space import Given
from .condensing import reduced_matrix

LinearSolver = Callable[[sparse.csr_matrix, ndarray], ndarray]
"""A function solver(A, b), as `skfem.solve` takes it."""

MEMORY_REMEDY = (
    "Use fewer cells (a higher degree needs fewer unknowns for the same error), smoothness=0, "
    "a smaller domain, or several machines with comm=."
)
_COUPLED_CUT_COST = 8
"""The cost of a cut between two cells that a form couples, where other neighbours cost 1: it
puts all their unknowns into a separator."""
_NO_UNKNOWNS = np.empty(0, dtype=int)


class PerColumn(tuple):
    """Boundary data for each column of the loads."""


@dataclass(frozen=True)
class Equations:
    """The factored equations for y and the multipliers m ::

        [ T'AZ  L'W ] [ y ]   [ T'(b - A offset) ]
        [ W L   -E  ] [ m ] = [ W targets        ].

    The diagonal W scales the constraints to the size of the matrix, and the tiny diagonal E keeps
    dependent ones harmless. Where T is not Z, the upper right block has the constraints of T.
    """

    test: sparse.csr_matrix
    """T, whose columns are the test functions."""
    apply: LinearMap
    """The product with A."""
    weights: ndarray
    """The diagonal of W."""
    solve: LinearMap
    """Takes right-hand sides to solutions, which are refined and checked."""
    inverse: LinearMap
    """Takes right-hand sides to solutions that are neither refined nor checked."""


class Reduced(NamedTuple):
    """The matrix of `Equations` before it is factored, with their `apply` and `weights`."""

    system: BlockSystem
    apply: LinearMap
    weights: ndarray


class Dissector:
    """Sets up the equations of one space for nested dissection, and keeps the elimination tree.

    A block is the element matrix of one cell, or of a pair of them that a form couples.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._latest = Latest[Dissection]()

    def _cliques(self, layout: BlockLayout, trial: Span, test: Span) -> sparse.csr_matrix:
        """Return the pattern (blocks, unknowns). A multiplier is in the cells of its row."""
        used = pattern(trial.basis)
        unknowns = layout.dofs @ (used if test is trial else used + pattern(test.basis))
        rows = trial.rows
        if not rows.shape[0]:
            return unknowns
        multipliers = layout.dofs[: self._mesh.nelements] @ pattern(rows.T)
        multipliers = padded(multipliers, (unknowns.shape[0], rows.shape[0]))
        return sparse.hstack([unknowns, multipliers], format="csr")

    def _leaves(self, pairs: ndarray) -> ndarray:
        """Return each block's leaf in the bisection; a pair goes with its first cell."""
        adjacency = cell_adjacency(self._mesh)
        coupled = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), adjacency.shape)
        coupled = sparse.triu(coupled, k=1) * (_COUPLED_CUT_COST - 1)
        leaves = bisect(sparse.csr_matrix(adjacency + coupled + coupled.T), centroids(self._mesh))
        return np.append(leaves, leaves[pairs[0]])

    def _tree(
        self,
        layout: BlockLayout,
        trial: Span,
        test: Span,
        leftover: sparse.csr_matrix | None,
        retained: ndarray,
    ) -> Dissection:
        """Return the elimination tree; the last one serves for the same pairs and `retained`.

        `leftover` holds entries of T'AZ that lie in no block, or is None. The cliques are enlarged
        to hold them, and such a tree is not kept.
        """

        def dissect() -> Dissection:
            with timed("dissection"):
                cliques = self._cliques(layout, trial, test)
                cliques = cliques if leftover is None else covering(leftover, cliques)
                return Dissection(cliques, self._leaves(layout.pairs), retained)

        key = layout.pairs.tobytes(), retained.tobytes()
        return self._latest.get(key, dissect) if leftover is None else dissect()

    def least_memory(self, trial: Span, test: Span, basis: Unknowns, ranks: int) -> float:
        """Return the bytes per rank for a real symmetric matrix that couples no cells."""
        tree = self._tree(BlockLayout(MatrixSum(basis, (), None)), trial, test, None, _NO_UNKNOWNS)
        return tree_memory(tree, basis.N, np.dtype(float).itemsize, ranks)

    def reduced(
        self,
        trial: Span,
        test: Span,
        matrix: MatrixSum,
        processes: ProcessGroup,
        memory_limit: float | None,
        retained: ndarray = _NO_UNKNOWNS,
    ) -> "Reduced":
        """Return the matrix of `Equations`, as blocks with their elimination tree.

        Parameters
        ----------
        processes
            The MPI ranks. Each computes only the blocks of its subtrees.
        memory_limit
            The bytes that the work may take; None is what is available.
        retained
            The unknowns that are not to be eliminated: those of a Schur complement.
        """
        basis, constraints = trial.basis, trial.constraints
        size = sum(constraints.shape)  # the multipliers and the unknowns y
        layout = BlockLayout(matrix)
        rest = layout.leftover
        extra = None if rest is None else padded(test.basis.T @ rest @ basis, (size, size))
        tree = self._tree(layout, trial, test, extra, retained)
        processes.require_same(basis.data, tree.order)
        with timed("coefficients"):
            operator = BlockOperator(layout, own_blocks(tree, processes))
        needed = tree_memory(tree, basis.shape[0], operator.entry_bytes, processes.size)
        require_memory(needed, memory_limit, MEMORY_REMEDY, processes.ranks_here)

        def apply(columns: ndarray) -> ndarray:
            product = processes.sum(operator @ columns)
            return product if rest is None else product + rest @ columns

        weights = np.empty(0)
        if constraints.shape[0]:
            # The product with random signs estimates the size of each row of T'AZ, whose
            # entries could cancel against a vector of ones.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (basis.shape[1], 1))
            sizes = np.abs(test.basis.T @ apply(basis @ signs))[:, 0]
            bordered, weights = border(sizes, constraints, test.constraints, trial.regularization)
            extra = bordered if extra is None else extra + bordered
        wide = padded(basis, (basis.shape[0], size))
        tests = wide if test is trial else padded(test.basis, wide.shape)
        return Reduced(ReducedSystem(operator, wide, tests, extra, tree, processes), apply, weights)


def assembled_system(
    trial: Span, test: Span, matrix: MatrixSum, processes: ProcessGroup, memory_limit: float | None
) -> Reduced:
    """Return the matrix of `Equations` where no one mesh holds all unknowns.

    It is assembled, and its blocks are found from its pattern.
    """
    full = matrix.assembled()
    reduced, weights = reduced_matrix(full, trial, test)
    processes.require_same(reduced.data)
    system = checked_system(reduced, memory_limit, processes.size, processes.ranks_here)
    return Reduced(system, partial(real_product, full), weights)


def assembled_equations(
    admissible: Admissible, matrix: MatrixSum, solver: LinearSolver
) -> Equations:
    """Return the equations for a user's solver, whose results are refined and checked like ours."""
    full = matrix.assembled()
    reduced, weights = reduced_matrix(full, admissible.trial, admissible.test)

    def inverse(rhs: ndarray) -> ndarray:
        # Residuals are small, and an iterative solver may have an absolute tolerance.
        scales = np.where(rhs.any(axis=0), np.abs(rhs).max(axis=0), 1.0)
        columns = (rhs / scales).T.astype(np.result_type(rhs, reduced.dtype))
        return np.column_stack([solver(reduced, column.copy()) for column in columns]) * scales

    refinement = Refinement(reduced.__matmul__, inverse, row_norms(reduced), None)

    def solve(rhs: ndarray) -> ndarray:
        try:
            return refinement.solve(rhs)
        except SingularError:
            raise LinAlgError(
                "The solver left a residual that calling it again did not remove. Let it converge "
                "further, or leave solver= out."
            ) from None

    return Equations(admissible.test.basis, full.__matmul__, weights, solve, inverse)


class Factors:
    """A matrix that `SplineSpace.factorize` has factored. Its constructor is not public.

    The factors keep a copy of a sparse matrix, so later changes to it do not affect them. They
    cannot be pickled.
    """

    def __init__(
        self,
        basis: Unknowns,
        admissible: Admissible,
        equations: Equations,
        processes: ProcessGroup,
    ):
        self._basis, self._admissible = basis, admissible
        self._equations, self._processes = equations, processes

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "Factors cannot be pickled: they hold the forms, which are functions, and they are as "
            "slow to send as to compute. Send the basis and the matrix, and call factorize "
            "in each process; or solve for all loads at once, as the columns of one array."
        )

    def __copy__(self) -> "Factors":
        return self  # they never change

    def __deepcopy__(self, _memo: object) -> "Factors":
        return self

    def _lifted(self, lifts: list[Lift]) -> tuple[ndarray, ndarray]:
        """Return the offsets (N, lifts), and the right-hand sides [-T'A offset, W targets]."""
        offsets = np.column_stack([lift.offset for lift in lifts])
        targets = np.column_stack([self._equations.weights * lift.targets for lift in lifts])
        loads = self._equations.apply(offsets) if offsets.any() else offsets
        return offsets, np.vstack([-real_product(self._equations.test.T, loads), targets])

    @cached_property
    def _default_lifted(self) -> tuple[ndarray, ndarray]:
        """`_lifted` for the data that the space was made with."""
        return self._lifted([self._admissible.default_lift])

    def rough_response(self, loads: ndarray) -> ndarray:
        # The solutions for loads (N, m) and zero data, without refinement: error estimates need
        # only one digit. This has no docstring, so that the manual leaves it out.
        Z = self._admissible.trial.basis
        forces = real_product(self._equations.test.T, loads)
        rhs = np.pad(forces, ((0, len(self._equations.weights)), (0, 0)))
        return real_product(Z, self._equations.inverse(rhs)[: Z.shape[1]])

    def solve(
        self,
        b: Sum = (),
        *,
        dirichlet: Given | PerColumn = None,
        normal_derivative: Given = None,
        normal_component: Given = None,
    ) -> ndarray:
        """Return the coefficients of the spline u with a(u, v) = b(v) for every admissible v.

        Parameters
        ----------
        b
            The load: a vector (N,), columns (N, m), a `LinearForm`, a tuple (form, basis), or a
            list of those, which are summed. By default there is none.
        dirichlet, normal_derivative, normal_component
            Other data on the space's boundaries. A dict changes the boundaries that it names.

        Returns
        -------
        numpy.ndarray
            Shape (N,), or (N, m) for columns.

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular.
        """
        Z = self._admissible.trial.basis
        with self._processes.together(), timed("solve and refine"):
            loads = load_vector(b, self._basis)
            if dirichlet is None and normal_derivative is None and normal_component is None:
                offsets, rhs = self._default_lifted
            else:
                each = dirichlet if isinstance(dirichlet, PerColumn) else [dirichlet]
                given = [BoundaryConditions(d, normal_derivative, normal_component) for d in each]
                offsets, rhs = self._lifted(list(map(self._admissible.lift, given)))
            forces = real_product(self._equations.test.T, loads.reshape(len(loads), -1))
            rhs = rhs + np.pad(forces, ((0, len(rhs) - len(forces)), (0, 0)))
            self._processes.require_same(rhs)
            unknowns = self._equations.solve(rhs)[: Z.shape[1]]
            return (offsets + real_product(Z, unknowns)).reshape(loads.shape)
