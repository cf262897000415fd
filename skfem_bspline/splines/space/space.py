"""The splines that meet given conditions, and problems among them."""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from skfem import BilinearForm, CellBasis, ElementVector, LinearForm
from skfem.helpers import inner

from ...runtime.arguments import Data, as_positive, component, evaluate
from ...runtime.memory import require_memory
from ...runtime.team import Communicator, Team
from ...solvers.direct import LinearMap, estimated_memory
from ...solvers.distributed import import_mumps
from ...solvers.eigen import Pencil
from ..assembly.operator import product_with
from ..assembly.summands import MatrixSum, Sum, is_bilinear, load_vector
from ..element import ElementTriSpline
from .admissible import Admissible, Given
from .condensing import Condensed, eigenproblem, linear_system
from .factors import Dissector, Factors, Solver, assembled_equations

MEMORY_REMEDY = (
    "Use fewer triangles (a higher degree needs fewer unknowns for the same error), smoothness=0, "
    "a smaller domain, or several machines with comm=."
)


def spline_memory(
    triangles: float,
    elements: Sequence[ElementTriSpline],
    *,
    entry_bytes: float,
    loads: int = 1,
    ranks: int = 1,
    is_assembled: bool = False,
) -> float:
    """Return `estimated_memory` for a space whose components have these elements."""
    order = sum(element.interior_dofs for element in elements)
    per_edge = sum(max(e.smoothness + 1, 1) * e.degree for e in elements)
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
        A basis of `ElementTriSpline`, or of an `ElementVector` of it. On a basis over a subdomain
        problems are solved there, and the other coefficients are zero.
    dirichlet, normal_derivative
        The value, and the derivative along the outward normal. Each is a number or a function of
        points (2, ...) for the whole boundary, or a dict {boundary name: datum}. For a vector
        element a datum may have components; a component None is left free. Smoothness holds
        exactly, and data that it contradicts hold in the least-squares sense.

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
        self, basis: CellBasis, dirichlet: Given = None, normal_derivative: Given = None
    ) -> None:
        self.basis = basis
        self._admissible = Admissible(basis, dirichlet, normal_derivative)
        self._dissector = Dissector(self._admissible, basis.mesh)
        self._admissible.spaces[0].splines.warn_of_low_degree()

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
        team = Team(comm)
        with team.together():
            if comm is not None:
                import_mumps()
            if solver is not None and (comm is not None or not callable(solver)):
                raise ValueError("solver must be a function solver(A, b), and cannot use comm=.")
            if memory_limit is not None:
                as_positive(memory_limit, "memory_limit")
            matrix = MatrixSum.of(A, self.basis)
            return self._factorize(matrix, team, self._admissible.samples, solver, memory_limit)

    def _factorize(
        self,
        matrix: MatrixSum,
        team: Team,
        meaning: LinearMap | None,
        solver: Solver | None = None,
        memory_limit: float | None = None,
    ) -> Factors:
        admissible, spaces = self._admissible, self._admissible.spaces
        size = len(spaces[0].triangles), [own.component.element for own in spaces]

        def require(entry_bytes: int) -> None:
            needed = spline_memory(
                *size, entry_bytes=entry_bytes, ranks=team.size, is_assembled=solver is not None
            )
            require_memory(needed, memory_limit, MEMORY_REMEDY)

        # Whether the matrix is real and symmetric is not yet known; if it is, it needs the least.
        require(np.dtype(float).itemsize)
        if solver is None:
            equations = self._dissector.equations(matrix, team, meaning, require)
        else:
            equations = assembled_equations(admissible, matrix, solver)
        return Factors(self.basis, admissible, equations, team)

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
        values
            Shape (count,), the nearest first. They are real if A and M are Hermitian, M positive.
        modes
            Shape (N, count), with |u* M u| = 1. For such A and M they are orthogonal in M, and
            real if those are.
        """
        self._require_zero_data()
        first, second = MatrixSum.of(A, self.basis), MatrixSum.of(M, self.basis)

        def inverse(shift: complex) -> LinearMap:
            shifted = first + -shift * second if shift else first
            return self._factorize(shifted, Team(), None).solve

        pencil = Pencil(product_with(first), product_with(second), inverse, self.basis.N)
        return pencil.nearest(near, count)

    def project(self, f: Data) -> ndarray:
        """Return the coefficients (N,) of the spline of this space that is nearest in L2.

        Parameters
        ----------
        f
            A number, a function of points (2, ...), or values at the quadrature points.
        """
        target = values_at_quadrature(self.basis, f)
        mass = BilinearForm(lambda u, v, _: inner(u, v))
        return self.factorize(mass).solve(LinearForm(lambda v, _: inner(target, v)))

    def condense(self, A: Sum, b: Sum) -> Condensed:
        """Return the arguments of `skfem.solve`, for use with any of its solvers.

        With the admissible splines written as c = c0 + Z y, the system is Z'AZ y = Z'(b - A c0).
        Where no local Z exists (for d < 4 r + 1, and for conditions on curved edges), it has
        Lagrange multipliers too: it is then indefinite, and needs a direct or shift-invert solver.

        Parameters
        ----------
        A
            As for `factorize`.
        b
            One load; or the second matrix of an eigenproblem, which needs zero data.
        """
        matrix = MatrixSum.of(A, self.basis).assembled()
        if not is_bilinear(b):
            return linear_system(self._admissible, matrix, load_vector(b, self.basis))
        self._require_zero_data()
        return eigenproblem(self._admissible, matrix, MatrixSum.of(b, self.basis).assembled())


def values_at_quadrature(basis: CellBasis, f: Data) -> ndarray:
    """Return a function that is to be projected, in the shape of the basis's fields."""
    x, what = np.asarray(basis.global_coordinates()), "The projected function"
    datum = (lambda _: np.asarray(f)) if isinstance(f, ndarray) and f.ndim > 1 else f
    if not isinstance(basis.elem, ElementVector):
        return evaluate(datum, x, what)
    count = basis.elem.dim
    return np.array([evaluate(component(datum, i, count, what), x, what) for i in range(count)])
