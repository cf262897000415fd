"""Imposing smoothness and boundary conditions on assembled systems."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy import ndarray
from scipy import linalg, sparse
from skfem import CellBasis

from ...meshing.curved_mesh import MeshTriCurved, quadratic_arcs
from ...meshing.geometry import geometry_of
from ...meshing.mapping import BlendedMapping
from ...meshing.topology import assign_groups, named_facets, triangle_adjacency
from ...runtime.arguments import component, evaluate
from ...solvers.dissection import bisect
from ...solvers.multipliers import saddle_point
from ...solvers.sparse_systems import MeshMatrix, block_unknowns, is_symmetric
from ..element import spline_element
from .scalar import BoundaryData, SplineSpace, Subspace, facet_smoothness, subspace

System = tuple[Any, Any, ndarray, tuple[ndarray, Callable[[ndarray], ndarray]]]


class BasisSpace:
    """A basis as a `SplineSpace` on its own triangles, once for each component."""

    def __init__(self, basis: Any) -> None:
        if not isinstance(basis, CellBasis):
            raise TypeError(
                f"This needs the SplineBasis over the triangles, not a {type(basis).__name__}."
            )
        element, shape = spline_element(basis.elem)
        mesh, mapping = basis.mesh, basis.mapping
        if not isinstance(mapping, BlendedMapping):
            mapping = geometry_of(mesh)
            if len(quadratic_arcs(mesh, every=True)[0]) > len(mapping.curved_facets):
                raise TypeError(
                    "This MeshTri2 has bent edges inside, along which polynomials cannot be "
                    "joined. Use SplineBasis, which straightens them, in place of skfem.Basis."
                )
        orders = getattr(basis, "facet_smoothness", None)
        if orders is None:
            orders = facet_smoothness(mesh, element.smoothness, None)
        self.mesh, self.size = mesh, basis.N
        self.is_vector, self.count = bool(shape), int(np.prod(shape))
        triangles = np.arange(mesh.nelements) if basis.tind is None else np.unique(basis.tind)
        self._facets = np.arange(mesh.nfacets)
        if len(triangles) < mesh.nelements:
            whole = MeshTriCurved(mesh.p, mesh.t, sort_t=False, arcs=mapping.arcs)
            mapping = whole.restrict(triangles).mapping()
            self._facets = np.unique(mesh.t2f[:, triangles])
        self.space = SplineSpace(mapping, element.degree, element.smoothness, orders[self._facets])
        self._dofs = basis.dofs.element_dofs[:, triangles].T.reshape(-1, self.count).T

    def embed(self, matrix: sparse.spmatrix, index: int) -> sparse.csr_matrix:
        """Return a matrix with a row per coefficient of one component, with a row per unknown."""
        if self.size == self.space.size:
            return sparse.csr_matrix(matrix)
        entries = matrix.tocoo()
        shape = (self.size, matrix.shape[1])
        return sparse.csr_matrix(
            (entries.data, (self._dofs[index, entries.row], entries.col)), shape
        )

    def boundary_data(self, given: Any, what: str, index: int) -> BoundaryData:
        """Return one component of a datum, as pairs of facets of our mesh and functions."""
        if given is None:
            return []
        if isinstance(given, Mapping):
            groups = {
                name: np.flatnonzero(np.isin(self._facets, named_facets(self.mesh, name)))
                for name in given
            }
        else:
            groups, given = {"": self.space.mesh.boundary_facets()}, {"": given}
        if self.is_vector:
            given = {
                name: component(datum, index, self.count, what) for name, datum in given.items()
            }
        groups = {name: facets for name, facets in groups.items() if given[name] is not None}
        return [
            (facets, partial(evaluate, given[name], what=f"{what}[{name!r}]" if name else what))
            for name, facets in assign_groups(len(self._facets), groups, given).items()
        ]

    def subspace(self, dirichlet: Any, normal_derivative: Any) -> Subspace:
        """Return the splines that meet the boundary conditions, over all components."""
        parts, offset = [], np.zeros(self.size)
        for index in range(self.count):
            normals = self.boundary_data(normal_derivative, "normal_derivative", index)
            if normals and self.space.smoothness < 1:
                raise ValueError("A normal derivative can be imposed only with smoothness >= 1.")
            if any((self.space.mesh.f2t[1, facets] >= 0).any() for facets, _ in normals):
                raise ValueError(
                    "normal_derivative names facets inside the mesh, which have no outward "
                    "normal. Give it on the boundary only."
                )
            part = subspace(self.space, self.boundary_data(dirichlet, "dirichlet", index), normals)
            offset = offset.astype(np.result_type(offset, part.offset))
            offset[self._dofs[index]] = part.offset
            parts.append(replace(part, basis=self.embed(part.basis, index)))
        return Subspace(
            sparse.hstack([part.basis for part in parts], format="csr"),
            offset,
            sparse.block_diag([part.constraints for part in parts], format="csr"),
            np.concatenate([part.values for part in parts]),
        )

    def cliques(self, basis: sparse.csr_matrix) -> sparse.csr_matrix:
        """Return which columns of a basis each triangle takes part in."""
        count = self.space.mesh.nelements
        return block_unknowns(basis[self._dofs.T.ravel()], np.full(count, self._dofs.size // count))


def reduced_matrix(matrix: Any, allowed: Subspace) -> tuple[MeshMatrix, ndarray]:
    """Return Z'AZ, bordered by the constraints if there are any, and the multipliers' data."""
    reduced = sparse.csr_matrix(allowed.basis.T.tocsr() @ (matrix @ allowed.basis))
    if not allowed.constraints.shape[0]:
        return MeshMatrix(reduced), allowed.values
    bordered, weights = saddle_point(reduced, allowed.constraints)
    system = MeshMatrix(bordered)
    system.multipliers = len(weights)
    return system, weights * allowed.values


def _without_multipliers_if_small(allowed: Subspace) -> Subspace:
    """Eliminate densely if few functions remain, where ARPACK would run out of true modes."""
    count, size = allowed.constraints.shape
    if not count or size - count > 100 or size > 5000:
        return allowed
    kernel = linalg.null_space(allowed.constraints.toarray(), rcond=1e-10)
    if kernel.shape[1] > 200:
        return allowed
    basis = sparse.csr_matrix(allowed.basis @ kernel)
    return Subspace(basis, allowed.offset, sparse.csr_matrix((0, kernel.shape[1])), np.empty(0))


def _checked(array: Any, shape: tuple[int, ...], what: str) -> Any:
    array = sparse.csr_matrix(array) if len(shape) == 2 else np.asarray(array)
    if array.shape != shape:
        raise ValueError(
            f"{what} has the shape {array.shape}, but the basis needs {shape}. Assemble it on the "
            "basis that is passed to constrain."
        )
    if not np.isfinite(array.data if len(shape) == 2 else array).all():
        raise ValueError(f"{what} holds NaN or infinity. Check the coefficients of its form.")
    return array


def constrain(
    A: Any, b: Any, basis: Any, dirichlet: Any = None, normal_derivative: Any = None
) -> System:
    """Impose smoothness and boundary conditions; use it where `skfem.condense` stood.

    With the admissible splines written as c = c0 + Z y, the result is Z'AZ y = Z'(b - A c0). Where
    no local Z exists (for d < 4 r + 1, and for conditions on curved edges), the system has Lagrange
    multipliers too: it is then indefinite, and needs a direct or shift-invert solver.

    Parameters
    ----------
    A
        The matrix, shape (N, N), assembled on `basis`.
    b
        The load vector, shape (N,); or the mass matrix of an eigenproblem, with zero data.
    basis
        A basis of `ElementTriSpline`, or of an `ElementVector` of it. On a basis over a subdomain
        the problem is solved there, and the other coefficients are zero.
    dirichlet, normal_derivative
        The value, and the derivative along the outward normal. Each is a number or a function of
        points (2, ...) for the whole boundary, or a dict {boundary name: datum}. For a vector
        element a datum may have components; a component None is left free. Smoothness holds
        exactly, and data that it contradicts hold in the least-squares sense.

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
    spaces = BasisSpace(basis)
    is_eigenproblem = sparse.issparse(b) or np.ndim(b) == 2
    A = _checked(A, (basis.N,) * 2, "A")
    b = _checked(b, (basis.N,) * (1 + is_eigenproblem), "b")
    spaces.space.warn_of_low_degree()
    allowed = spaces.subspace(dirichlet, normal_derivative)
    if is_eigenproblem:
        if allowed.offset.any() or allowed.values.any():
            raise ValueError("An eigenproblem needs zero boundary data: pass dirichlet=0.0.")
        allowed = _without_multipliers_if_small(allowed)
    Z = allowed.basis
    matrix, data = reduced_matrix(A, allowed)
    matrix.cliques, matrix.leaves = spaces.cliques(Z), bisect(triangle_adjacency(spaces.space.mesh))
    unknowns = np.arange(basis.N)

    if not is_eigenproblem:
        rhs = np.concatenate([Z.T @ (b - A @ allowed.offset), data])
        offset = allowed.offset.astype(np.result_type(matrix.dtype, rhs))
        return matrix, rhs, offset, (unknowns, lambda y: Z @ y[: Z.shape[1]])

    mass = sparse.csr_matrix(Z.T @ b @ Z)
    mass.resize(matrix.shape)
    is_real = (
        not np.iscomplexobj(A) and not np.iscomplexobj(b) and is_symmetric(A) and is_symmetric(b)
    )

    def expand(y: ndarray) -> ndarray:
        # A general eigensolver may give a double real mode as a +- ib; a + b and a - b span it.
        return Z @ (y.real + y.imag if is_real else y)[: Z.shape[1]]

    return matrix, mass, np.zeros(basis.N, dtype=float if is_real else complex), (unknowns, expand)


def smoothness_matrix(basis: Any) -> sparse.csr_matrix:
    """Return the sparse H for which the coefficients c are C^r exactly when H c = 0.

    An interior edge between (p, q, o) and (p, q, w) has, for each m <= r and j + k = d - m, the row
    ``c'_jkm - sum(B_a(w) c_((j, k, 0) + a) for |a| = m)``. Some rows depend on others. Across a
    curved interior edge, where two polynomials cannot agree exactly, the rows are moments of the
    jumps of the value and the normal derivative.

    Parameters
    ----------
    basis
        A basis of `ElementTriSpline`, or of an `ElementVector` of it.

    Returns
    -------
    scipy.sparse.csr_matrix
        Shape (conditions, basis.N).
    """
    spaces = BasisSpace(basis)
    rows = sparse.vstack([spaces.space.straight_rows(), spaces.space.arc_rows])
    return sparse.vstack([spaces.embed(rows.T, i).T for i in range(spaces.count)], format="csr")


def spline_dimension(basis: Any) -> int:
    """Return the dimension of the spline space, N - rank H, without boundary conditions.

    Examples
    --------
    >>> import skfem
    >>> from skfem_bspline import ElementTriSpline, SplineBasis
    >>> spline_dimension(SplineBasis(skfem.MeshTri.init_symmetric(), ElementTriSpline(2, 1)))
    8
    """
    spaces = BasisSpace(basis)
    return spaces.count * spaces.space.dimension()
