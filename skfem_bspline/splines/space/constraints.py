"""The functions that stand in for scikit-fem's `condense`, and that tell what a basis spans."""

from scipy import sparse
from skfem import CellBasis

from ...meshing.periodic import Periodic
from ..assembly.summands import Sum
from ..joined_basis import Bases, listed_bases
from .component_space import Given, component_spaces
from .condensing import Condensed
from .space import SplineSpace


def constrain(
    A: Sum,
    b: Sum,
    basis: Bases,
    dirichlet: Given = None,
    normal_derivative: Given = None,
    periodic: Periodic | None = None,
) -> Condensed:
    """Impose smoothness and boundary conditions; use it where `skfem.condense` stood.

    It is ``SplineSpace(basis, dirichlet, normal_derivative, periodic).condense(A, b)``.

    Parameters
    ----------
    A
        The matrix, shape (N, N), assembled on `basis`; or forms, as for `SplineSpace.factorize`.
    b
        The load, as a vector (N,) or as forms; or the mass matrix of an eigenproblem, with zero
        data.
    basis, dirichlet, normal_derivative, periodic
        As for `SplineSpace`.

    Returns
    -------
    tuple
        The arguments of `skfem.solve`, which then returns all N coefficients.

    Examples
    --------
    >>> import skfem
    >>> from skfem.models import laplace, unit_load
    >>> from skfem_bspline import ElementTriSpline, SplineBasis
    >>> basis = SplineBasis(skfem.MeshTri().refined(2), ElementTriSpline(7, 1))
    >>> A, b = laplace.assemble(basis), unit_load.assemble(basis)
    >>> u = skfem.solve(*constrain(A, b, basis, dirichlet=0.0))
    >>> print(f"{basis.interpolator(u)([0.5, 0.5]):.6f}")
    0.073671
    """
    return SplineSpace(basis, dirichlet, normal_derivative, periodic).condense(A, b)


def smoothness_matrix(basis: CellBasis) -> sparse.csr_matrix:
    """Return the sparse H for which the coefficients c are C^r exactly when H c = 0.

    An interior edge between (p, q, o) and (p, q, w) has, for each m <= r and j + k = d - m, the row
    ``c'_jkm - sum(B_a(w) c_((j, k, 0) + a) for |a| = m)``. Some rows depend on others. Across a
    curved interior edge, where two polynomials cannot agree exactly, the rows are moments of the
    jumps of the value and the normal derivative.

    Parameters
    ----------
    basis
        A basis of splines, with any number of components and fields.

    Returns
    -------
    scipy.sparse.csr_matrix
        Shape (conditions, basis.N).
    """
    spaces = component_spaces(listed_bases(basis))
    rows = [space.embed(space.splines.smoothness_rows().T).T for space in spaces if space.splines]
    return sparse.vstack(rows, "csr")


def spline_dimension(basis: CellBasis) -> int:
    """Return the dimension of the spline space, N - rank H, without boundary conditions.

    Examples
    --------
    >>> import skfem
    >>> from skfem_bspline import ElementTriSpline, SplineBasis
    >>> spline_dimension(SplineBasis(skfem.MeshTri.init_symmetric(), ElementTriSpline(2, 1)))
    8
    """
    return sum(
        space.splines.dimension if space.splines else len(space.dofs)
        for space in component_spaces(listed_bases(basis))
    )
