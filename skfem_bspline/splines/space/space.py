"""The splines that meet given conditions, and problems among them."""

from numpy import ndarray

from ...meshing.periodic import Periodic
from ...runtime.arguments import Data, as_positive
from ...runtime.process_group import Communicator, ProcessGroup
from ...solvers.direct import LinearMap
from ...solvers.eigen import Pencil
from ..assembly.operator import product_with
from ..assembly.summands import MatrixSum, Sum, is_bilinear, load_vector
from ..joined_basis import Bases, basis_of, listed_blocks
from .accuracy_warnings import warn_of_polygon, warn_of_slip_on_polygon
from .boundary import facets_of
from .component_space import Given
from .condensing import Condensed, eigenproblem, linear_system
from .constrained import ConstrainedSpace
from .factors import Factors, LinearSolver
from .projection import l2_projection
from .suitability.checks import warn_if_unsuitable


class SplineSpace:
    """The splines of a basis that are C^r and meet boundary conditions.

    State the conditions once, and solve many times: the smooth basis and the order of elimination
    are kept for the next matrix.

    Parameters
    ----------
    basis
        A basis of a spline, vector, tensor or composite element; or a list of bases, for a matrix
        from `bmat`. Those may have any of scikit-fem's elements and lie on different meshes, and an
        integer among them stands for so many plain unknowns. On a basis over a subdomain problems
        are solved there, and the other coefficients are zero.
    dirichlet, normal_derivative
        The value, and the derivative along the outward normal. Each is a number or a function of
        points (dim, ...) for the whole boundary, or a dict {where: datum}. A key is a name, facet
        numbers, a predicate of the facets' midpoints, a tuple of those, or a point (x, y) or
        (x, y, z) of floats. For a vector element a datum may have components; a component None is
        left free. For several fields, give a list with an entry for each. Smoothness holds exactly,
        and data that it contradicts hold in the least-squares sense. A value at a point wins over
        the data on the facets through it.
    periodic
        Pairs of sides that are one, such as [("left", "right")]; or [("left", "right", factor)]
        for u(right) = factor * u(left). The test functions then have the factor 1 / factor.
    normal_component
        u . n of a vector field, with the outward normal n, as on a slip wall or a mirror plane;
        the tangential part stays free. Give it like `dirichlet`, with scalar data. It leaves out
        the facets on which `dirichlet` gives all components.

    Attributes
    ----------
    basis
        The basis; for a list, the composite of their fields, numbered one after the other. With
        several meshes or plain unknowns it has only `N`, `zeros()`, and `split(x)`, which gives
        each block's part of x with its basis.

    Examples
    --------
    >>> import numpy as np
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
        *,
        normal_component: Given = None,
    ) -> None:
        blocks = listed_blocks(basis)
        self.basis = basis_of(blocks)
        self._space = ConstrainedSpace(
            blocks, self.basis, dirichlet, normal_derivative, periodic, normal_component
        )
        self._admissible = self._space.admissible
        data = self._admissible.data
        for space, given in zip(self._admissible.spaces, data.components):
            if space.splines is None:
                continue
            warn_of_polygon(space.splines, given)
            if space.component.entry == (0,):
                walls = facets_of(data.normal_components[space.field])
                warn_of_slip_on_polygon(space.splines, walls)

    def __repr__(self) -> str:
        return f"<SplineSpace of {self.basis!r}>"

    def factorize(
        self,
        A: Sum,
        comm: Communicator | None = None,
        *,
        solver: LinearSolver | None = None,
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
            if solver is not None and (comm is not None or not callable(solver)):
                raise ValueError("solver must be a function solver(A, b), and cannot use comm=.")
            if memory_limit is not None:
                as_positive(memory_limit, "memory_limit")
            matrix = MatrixSum.of(A, self.basis)
            self._space.check_memory(processes, memory_limit, solver is not None)
            self._warn_if_unsuitable(matrix)
            # Iterative refinement multiplies by the matrix in every solve, so it gets a copy.
            return self._space.factorize(
                matrix.copy(), processes, solver=solver, memory_limit=memory_limit
            )

    def _warn_if_unsuitable(self, *matrices: MatrixSum) -> None:
        warn_if_unsuitable(self._admissible.spaces, self._admissible.data.components, matrices)

    def _require_zero_data(self) -> None:
        if self._admissible.default_lift:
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
        stiffness, mass = MatrixSum.of(A, self.basis), MatrixSum.of(M, self.basis)
        self._space.check_memory(ProcessGroup(), None, False)
        self._warn_if_unsuitable(stiffness, mass)

        def inverse(shift: complex) -> LinearMap:
            shifted = stiffness + -shift * mass if shift else stiffness
            return self._space.factorize(shifted, ProcessGroup(), is_known_regular=True).solve

        is_real = self._admissible.trial.basis.dtype.kind != "c"
        pencil = Pencil(product_with(stiffness), product_with(mass), inverse, self.basis.N, is_real)
        return pencil.nearest(near, count)

    def project(self, f: Data) -> ndarray:
        """Return the coefficients (N,) of the spline of this space that is nearest in L2.

        Parameters
        ----------
        f
            A number, a function of points (dim, ...), or values at the quadrature points; for
            several fields, one of these for each field.
        """
        return l2_projection(self._space, f)

    def residual(self, b: Sum) -> ndarray:
        """Return what the admissible test functions see of a load.

        At a solution u, the vector b - A u is not zero: it holds the forces that keep the spline
        smooth and on its boundary data. Those are removed here, so the norm of the result serves
        the stopping test and the line search of a nonlinear iteration.

        Parameters
        ----------
        b
            A load, as for `Factors.solve`; usually b - A @ u, or the form of a nonlinear residual.

        Returns
        -------
        numpy.ndarray
            Shape (N,), or (N, m) for columns. It is linear in b, and zero exactly if b(v) = 0 for
            all admissible v.
        """
        test = self._admissible.test
        return test.basis.conj() @ test.tested(load_vector(b, self.basis))

    def condense(self, A: Sum, b: Sum) -> Condensed:
        """Return the arguments of `skfem.solve`, for use with any of its solvers.

        With the admissible splines written as c = c0 + Z y, the system is Z'AZ y = Z'(b - A c0).
        Where no local Z exists (for d < 4 r + 1, for C^1 on tetrahedra, and for conditions on
        curved edges or at points), it has Lagrange multipliers too: it is then indefinite, and
        needs a direct or shift-invert solver.

        Parameters
        ----------
        A
            As for `factorize`.
        b
            One load; or the second matrix of an eigenproblem, which needs zero data.
        """
        matrix = MatrixSum.of(A, self.basis)
        if not is_bilinear(b, self.basis):
            load = load_vector(b, self.basis)
            self._warn_if_unsuitable(matrix)
            return linear_system(self._admissible, matrix.assembled(), load)
        self._require_zero_data()
        mass = MatrixSum.of(b, self.basis)
        self._warn_if_unsuitable(matrix, mass)
        return eigenproblem(self._admissible, matrix.assembled(), mass.assembled())
