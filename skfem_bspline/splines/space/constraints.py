"""The functions that stand in for scikit-fem's `condense`, and that tell what a basis spans."""

from typing import cast

from scipy import sparse
from skfem import CellBasis

from ...meshing.periodic import Periodic
from ..assembly.summands import Sum, assembled_size
from ..block_basis import Block
from ..components import field_shapes
from ..joined_basis import Bases, listed_blocks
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
    *,
    normal_component: Given = None,
) -> Condensed:
    """Impose smoothness and boundary conditions; use it where `skfem.condense` stood.

    It is ``SplineSpace(basis, dirichlet, ...).condense(A, b)``.

    Parameters
    ----------
    A
        The matrix, shape (N, N), assembled on `basis`; or forms, as for `SplineSpace.factorize`.
        A few rows and columns more, as for an integral condition, are plain unknowns.
    b
        The load, as a vector (N,) or as forms; or the mass matrix of an eigenproblem, with zero
        data.
    basis, dirichlet, normal_derivative, periodic, normal_component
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
    blocks = listed_blocks(basis)
    extra = _extra_unknowns(A, blocks)
    if extra:
        fields = [parts for block in blocks for parts in field_shapes(cast(CellBasis, block).elem)]
        if [parts["value"][:1] for parts in fields] == [(2,)]:
            # A list of two data is by component here, but beside plain unknowns it is by field.
            dirichlet, normal_derivative = [dirichlet, None], [normal_derivative, None]
        blocks.append(extra)
    space = SplineSpace(
        blocks, dirichlet, normal_derivative, periodic, normal_component=normal_component
    )
    return space.condense(A, b)


def _extra_unknowns(A: Sum, blocks: list[Block]) -> int:
    """Return by how many rows a matrix exceeds its bases, if these are surely plain unknowns.

    The matrix of another mesh or degree has more by a cell's functions, or by three on each.
    """
    size = assembled_size(A)
    bases = [block for block in blocks if not isinstance(block, int)]
    if size is None or len(bases) < len(blocks):
        return 0
    extra = int(size - sum(basis.N for basis in bases))
    too_many = min(min(basis.Nbfun, 3 * basis.mesh.nelements) for basis in bases)
    return extra if 0 < extra < too_many else 0


def smoothness_matrix(basis: CellBasis) -> sparse.csr_matrix:
    """Return the sparse H for which the coefficients c are C^r exactly when H c = 0.

    An interior edge between (p, q, o) and (p, q, w) has, for each m <= r and j + k = d - m, the row
    ``c'_jkm - sum(B_a(w) c_((j, k, 0) + a) for |a| = m)``. A face between tetrahedra has the same,
    with one index more. Some rows depend on others. Across a curved interior edge of triangles,
    where two polynomials cannot agree exactly, the rows are moments of the jumps of the value and
    the normal derivative.

    Parameters
    ----------
    basis
        A basis of splines, with any number of components and fields.

    Returns
    -------
    scipy.sparse.csr_matrix
        Shape (conditions, basis.N).
    """
    spaces = component_spaces(listed_blocks(basis))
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
    blocks = listed_blocks(basis)
    return sum(block for block in blocks if isinstance(block, int)) + sum(
        space.splines.dimension if space.splines else len(space.dofs)
        for space in component_spaces(blocks)
    )
