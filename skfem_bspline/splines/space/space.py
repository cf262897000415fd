"""The splines that meet given conditions, and problems among them."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np
from numpy import ndarray
from scipy import sparse
from skfem import BilinearForm, CellBasis, Element, LinearForm

from ...meshing.periodic import Periodic
from ...runtime.arguments import Data, as_positive, evaluate, pick
from ...runtime.memory import require_memory
from ...runtime.process_group import Communicator, ProcessGroup
from ...solvers.direct import LinearMap, FieldSamples, SchurComplement, estimated_memory, factorized
from ...solvers.distributed import import_mumps
from ...solvers.eigen import Pencil
from ...solvers.multipliers import padded
from ..assembly.integrals import warn_of_weak_rule
from ..assembly.operator import product_with
from ..assembly.summands import MatrixSum, Sum, is_bilinear, load_vector
from ..components import field_shapes, functions_by_place
from ..joined_basis import Bases, joined_basis, listed_bases
from .admissible import Admissible
from .component_space import Given, component_spaces
from .condensing import Condensed, eigenproblem, linear_system
from .factors import Dissector, Equations, Factors, Solver, assembled_equations
from .habits import warn_of_low_degree, warn_of_polygon

MEMORY_REMEDY = (
    "Use fewer triangles (a higher degree needs fewer unknowns for the same error), smoothness=0, "
    "a smaller domain, or several machines with comm=."
)
_BYTES_PER_DENSE_ENTRY = 100
"""Of the last front, with the copies that adding a sparse matrix to it takes."""


def spline_memory(
    triangles: float,
    elements: Sequence[Element],
    *,
    entry_bytes: float,
    loads: int = 1,
    ranks: int = 1,
    is_assembled: bool = False,
) -> float:
    """Return `estimated_memory` for a space whose components have these elements."""
    order = sum(sum(functions_by_place(element)) for element in elements)
    per_edge = sum(max(getattr(e, "smoothness", 0) + 1, 1) * e.maxdeg for e in elements)
    if is_assembled:
        # The sparse matrices, and the fill of a general L U factorisation.
        return 5 * entry_bytes * triangles * order**2 + estimated_memory(
            triangles, order, per_edge, entry_bytes=4 * entry_bytes, loads=loads
        )
    return estimated_memory(
        triangles, order, per_edge, entry_bytes=entry_bytes, loads=loads, ranks=ranks
    )


class SplineSpace:
    """The splines of a basis that are C^r and meet boundary conditions.

    State the conditions once, and solve many times: the smooth basis and the order of elimination
    are kept for the next matrix.

    Parameters
    ----------
    basis
        A basis of a spline, vector, tensor or composite element; or a list of bases, for a matrix
        from `bmat`. On a basis over a subdomain problems are solved there, and the other
        coefficients are zero.
    dirichlet, normal_derivative
        The value, and the derivative along the outward normal. Each is a number or a function of
        points (2, ...) for the whole boundary, or a dict {where: datum}. A key is a name, facet
        numbers, a test function, a tuple of those, or a point (x, y) of floats. For a vector
        element a datum may have components; a component None is left free. For several fields,
        give a list with an entry for each. Smoothness holds exactly, and data that it contradicts
        hold in the least-squares sense.
    periodic
        Pairs of sides that are one, such as [("left", "right")]; or [("left", "right", factor)]
        for u(right) = factor * u(left). The test functions then have the factor 1 / factor.

    Attributes
    ----------
    basis
        The basis; for a list, the composite of their fields, numbered one after the other.

    Examples
    --------
    >>> import skfem
    >>> from skfem.models import laplace, mass, unit_load
    >>> from skfem_bspline import ElementTriSpline, SplineBasis
    >>> basis = SplineBasis(skfem.MeshTri().refined(2), ElementTriSpline(7, 1))
    >>> space = SplineSpace(basis, dirichlet=0.0)
    >>> u = space.factorize(laplace).solve(unit_load)
    >>> print(f"{basis.interpolator(u)([0.5, 0.5]):.6f}")
    0.073671
    >>> print((space.eigen(laplace, mass, count=3)[0] / np.pi**2).round(6))
    [2. 5. 5.]
    """

    def __init__(
        self,
        basis: Bases,
        dirichlet: Given = None,
        normal_derivative: Given = None,
        periodic: Periodic | None = None,
    ) -> None:
        bases = listed_bases(basis)
        self._admissible = Admissible(
            component_spaces(bases, periodic), dirichlet, normal_derivative
        )
        self.basis = joined_basis(bases)
        self._dissector = Dissector(self._admissible.spaces[0].patch.whole.mesh)
        for own in bases:
            warn_of_weak_rule(own)
        for splines in dict.fromkeys(own.splines for own in self._admissible.spaces if own.splines):
            warn_of_low_degree(splines)
        self._warn_of_polygons()

    def _warn_of_polygons(self) -> None:
        for own, data in zip(self._admissible.spaces, self._admissible.data):
            if own.splines is not None:
                warn_of_polygon(own.splines, data)

    def __repr__(self) -> str:
        return f"<SplineSpace of {self.basis!r}>"

    def factorize(
        self,
        A: Sum,
        comm: Communicator | None = None,
        *,
        solver: Solver | None = None,
        memory_limit: float | None = None,
    ) -> Factors:
        """Factor a matrix by nested dissection, for any number of loads and any boundary data.

        The matrix may be real or complex, and symmetric or not. Forms are never assembled.

        Parameters
        ----------
        A
            A matrix (N, N), a `BilinearForm`, or a list of them, which are summed. A tuple
            (form, basis) is a form on facets or on a subdomain; (form, [side 0, side 1]) couples
            the sides of facets, as in `skfem.asm`; and a dict at the end of a tuple holds
            parameters for `w`.
        comm
            An mpi4py communicator. All its ranks call this, and then `solve`, with the same
            arguments; they share the work, and each gets the whole solution.
        solver
            A function solver(A, b), as for `skfem.solve`, to use on the assembled matrix instead.
        memory_limit
            The bytes that the work may take; by default, what is available.

        Returns
        -------
        Factors
            Its method `solve` takes loads to coefficients.

        Raises
        ------
        MemoryError
            Before the work starts, if it would not fit.
        numpy.linalg.LinAlgError
            If the matrix is singular; that may show only in the first `solve`.
        """
        processes = ProcessGroup(comm)
        with processes.together():
            if comm is not None:
                import_mumps()
            if solver is not None and (comm is not None or not callable(solver)):
                raise ValueError("solver must be a function solver(A, b), and cannot use comm=.")
            if memory_limit is not None:
                as_positive(memory_limit, "memory_limit")
            matrix = MatrixSum.of(A, self.basis)
            return self._factorize(matrix, processes, self._field_samples(), solver, memory_limit)

    def _field_samples(self) -> FieldSamples | None:
        """Return what a solve must show to be determined."""
        return self._admissible.samples

    def _memory_check(
        self, processes: ProcessGroup, limit: float | None, is_assembled: bool
    ) -> Callable[[int], None]:
        """Return the check for a number of bytes per entry, which has passed for the least."""
        spaces = self._admissible.spaces
        size = max(len(s.patch.triangles) for s in spaces), [s.component.element for s in spaces]

        def require(entry_bytes: int) -> None:
            needed = spline_memory(
                *size, entry_bytes=entry_bytes, ranks=processes.size, is_assembled=is_assembled
            )
            require_memory(needed, limit, MEMORY_REMEDY, processes.ranks_here)

        # Whether the matrix is real and symmetric is not yet known; if it is, it needs the least.
        require(np.dtype(float).itemsize)
        return require

    def _factorize(
        self,
        matrix: MatrixSum,
        processes: ProcessGroup,
        field_samples: FieldSamples | None,
        solver: Solver | None = None,
        memory_limit: float | None = None,
        is_hermitian: bool = False,
    ) -> Factors:
        admissible, require = self._admissible, self._memory_check(processes, memory_limit, bool(solver))
        if solver is None:
            test = admissible.trial.conjugate() if is_hermitian else admissible.test
            system, apply, weights = self._dissector.reduced(
                admissible.trial, test, matrix, processes, require
            )
            factors = factorized(system, field_samples, processes)
            equations = Equations(test.basis, apply, weights, factors.solve, factors.inverse)
        else:
            equations = assembled_equations(admissible, matrix, solver)
        return Factors(self.basis, admissible, equations, processes)

    def _unfinished(
        self, A: Sum, coefficients: ndarray, memory_limit: float | None
    ) -> Callable[[sparse.csr_matrix], Factors]:
        """Factor A; return what takes a matrix B on some coefficients to the factors of A + B."""
        trial, test, processes = self._admissible.trial, self._admissible.test, ProcessGroup()
        retained = np.union1d(trial.basis[coefficients].indices, test.basis[coefficients].indices)
        require = self._memory_check(processes, memory_limit, False)
        require_memory(_BYTES_PER_DENSE_ENTRY * len(retained) ** 2, memory_limit, MEMORY_REMEDY)
        system, apply, weights = self._dissector.reduced(
            trial, test, MatrixSum.of(A, self.basis), processes, require, retained
        )
        unfinished, size = SchurComplement(system), system.dissection.size

        def finished(B: sparse.csr_matrix) -> Factors:
            factors = complement.factorized_with(padded(test.basis.T @ B @ trial.basis, (size, size)))
            equations = Equations(
                test.basis, lambda c: apply(c) + B @ c, weights, factors.solve, factors.inverse
            )
            return Factors(self.basis, self._admissible, equations, processes)

        return finished

    def _require_zero_data(self) -> None:
        if self._admissible.lift():
            raise ValueError("An eigenproblem needs zero boundary data: pass dirichlet=0.0.")

    def eigen(self, A: Sum, M: Sum, near: complex = 0.0, count: int = 6) -> tuple[ndarray, ndarray]:
        """Return the eigenvalues of a(u, v) = value * m(u, v) near a target, and their modes.

        Parameters
        ----------
        A, M
            As for `factorize`. M may be singular.
        near
            The target. It may be an eigenvalue itself.
        count
            How many are wanted; a double one counts twice.

        Returns
        -------
        values : numpy.ndarray
            Shape (count,), the nearest first. They are real if A and M are Hermitian, M positive.
        modes : numpy.ndarray
            Shape (N, count), with ``|u* M u| = 1``. For such A and M they are orthogonal in M,
            and real if those are.
        """
        self._require_zero_data()
        first, second = MatrixSum.of(A, self.basis), MatrixSum.of(M, self.basis)

        def inverse(shift: complex) -> LinearMap:
            shifted = first + -shift * second if shift else first
            return self._factorize(shifted, ProcessGroup(), None).solve

        is_real = self._admissible.trial.basis.dtype.kind != "c"
        pencil = Pencil(product_with(first), product_with(second), inverse, self.basis.N, is_real)
        return pencil.nearest(near, count)

    def project(self, f: Data) -> ndarray:
        """Return the coefficients (N,) of the spline of this space that is nearest in L2.

        Parameters
        ----------
        f
            A number, a function of points (2, ...), or values at the quadrature points; for
            several fields, one of those for each.
        """
        targets = values_at_quadrature(self.basis, f)
        count = len(targets)
        mass = BilinearForm(lambda *fields: inner(fields[:count], fields[count:-1]))
        matrix, samples = MatrixSum.of(mass, self.basis), self._admissible.samples
        factors = self._factorize(matrix, ProcessGroup(), samples, is_hermitian=True)
        return factors.solve(LinearForm(lambda *fields: inner(targets, fields[:-1])))

    def condense(self, A: Sum, b: Sum) -> Condensed:
        """Return the arguments of `skfem.solve`, for use with any of its solvers.

        With the admissible splines written as c = c0 + Z y, the system is Z'AZ y = Z'(b - A c0).
        Where no local Z exists (for d < 4 r + 1, and for conditions on curved edges or at points),
        it has Lagrange multipliers too: it is then indefinite, and needs a direct or shift-invert
        solver.

        Parameters
        ----------
        A
            As for `factorize`.
        b
            One load; or the second matrix of an eigenproblem, which needs zero data.
        """
        matrix = MatrixSum.of(A, self.basis).assembled()
        if not is_bilinear(b, self.basis):
            return linear_system(self._admissible, matrix, load_vector(b, self.basis))
        self._require_zero_data()
        return eigenproblem(self._admissible, matrix, MatrixSum.of(b, self.basis).assembled())


def inner(first: Sequence[ndarray], second: Sequence[ndarray]) -> ndarray:
    """Return the sum of the products of all entries of all fields, shape (elements, points)."""
    products = (np.asarray(u) * np.asarray(v) for u, v in zip(first, second))
    return reduce(np.add, (p.reshape(-1, *p.shape[-2:]).sum(axis=0) for p in products))


def values_at_quadrature(basis: CellBasis, f: Data) -> list[ndarray]:
    """Return each field of a function that is to be projected, at the quadrature points."""
    x, what = np.asarray(basis.global_coordinates()), "The projected function"
    shapes = [parts["value"] for parts in field_shapes(basis.elem)]

    def values(datum: Data, shape: tuple[int, ...]) -> ndarray:
        given = datum(x) if callable(datum) else datum
        entries = []
        for index in np.ndindex(shape):
            entry = given
            for i, count in zip(index, shape):
                entry = pick(entry, i, count, x.shape[1:], what)
            own = entry if callable(entry) else lambda _, entry=entry: np.asarray(entry)
            entries.append(evaluate(own, x, what))
        return np.reshape(entries, shape + x.shape[1:])

    if len(shapes) == 1:
        return [values(f, shapes[0])]
    whole = f(x) if callable(f) else f
    if not isinstance(whole, list | tuple | ndarray) or len(whole) != len(shapes):
        raise ValueError(f"{what} must have one entry for each of the {len(shapes)} fields.")
    return [values(datum, shape) for datum, shape in zip(whole, shapes)]
