"""The spline elements."""

from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from numpy import ndarray
from skfem import DiscreteField, Element, Mesh
from skfem.mapping import MappingAffine
from skfem.refdom import RefTet, RefTri

from ..bernstein.evaluation import reference_slopes, single_derivative
from ..bernstein.indices import domain_points, multi_indices, polynomial_count
from ..meshing.geometry import geometry_of
from ..meshing.simplex_mapping import ChainRule, SimplexMapping
from ..meshing.unfolding import cell_corners
from ..numerics.small_matrices import inverse
from .fields import Channel, lazy_fields, scalar_parts
from .guards import DofNames, UnjoinedFields, VertexCount

MAX_DEGREE = 20
"""Beyond it the Bernstein basis, whose condition grows as 2^d, loses what the degree gains."""


class ElementSpline(Element):
    """Discontinuous P_d on a simplex, in the Bernstein basis, with a smoothness to impose."""

    _max_degree: int
    _copied_order: int
    """The highest derivative that scikit-fem computes when it copies a field."""
    nodal_dofs = VertexCount(0)

    def __init__(self, degree: int, smoothness: int) -> None:
        for name, value in (("degree", degree), ("smoothness", smoothness)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer):
                raise TypeError(f"The {name} must be an integer, not {value!r}.")
        if not 1 <= degree <= self._max_degree:
            raise ValueError(f"The degree must be from 1 to {self._max_degree}, not {degree}.")
        if not -1 <= smoothness < degree:
            raise ValueError(
                f"The smoothness must be at least -1 and less than the degree, but it is "
                f"{smoothness} and the degree is {degree}. Lower it, or raise the degree."
            )
        self.degree, self.smoothness = int(degree), int(smoothness)
        self.maxdeg = self.degree
        self.interior_dofs = polynomial_count(self.degree, self.dim)
        self.dofnames = DofNames(["u"] * self.interior_dofs)
        self.doflocs = domain_points(self.degree, self.dim).T

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.degree, self.smoothness)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(degree={self.degree}, smoothness={self.smoothness})"

    def _index(self, i: int) -> ndarray:
        """Return the multi-index of polynomial i, shape (dim + 1,)."""
        if not 0 <= i < self.interior_dofs:
            raise ValueError(f"{self!r} has no basis function {i}.")
        return multi_indices(self.degree, self.dim)[i]

    def lbasis(self, X: ndarray, i: int) -> tuple[ndarray, ndarray]:
        """Return the value and the gradient of polynomial i on the reference cell."""
        value, *gradient = (
            single_derivative(self._index(i), X, reference_slopes(self.dim), derivative)
            for derivative in [(), *((axis,) for axis in range(self.dim))]
        )
        return value, np.array(gradient)

    def _polynomial_points(
        self, mapping: MappingAffine, X: ndarray, cells: ndarray
    ) -> tuple[ndarray, ChainRule]:
        """Return where to evaluate the polynomials on a curved mesh, and their chain rule."""
        raise NotImplementedError

    def gbasis(
        self, mapping: MappingAffine, X: ndarray, i: int, tind: ndarray | None = None
    ) -> tuple[DiscreteField, ...]:
        """Return polynomial i with its derivatives, at the images of the reference points X.

        X has the shape (dim, m) or (dim, cells, m), and `tind` None means all cells.
        """
        index, mesh = self._index(i), mapping.mesh
        cells = np.arange(mesh.nelements) if tind is None else np.asarray(tind)
        # The gradients of the barycentric coordinates, shape (dim, dim + 1, cells, 1).
        slopes = np.einsum("ji,jmt->mit", reference_slopes(self.dim), _to_reference(mesh, cells))
        points, chain_rule = X, ChainRule()
        if not mesh.affine:
            points, chain_rule = self._polynomial_points(mapping, X, cells)

        def read(channel: Channel) -> ndarray:
            straight = partial(single_derivative, index, points, slopes[..., None])
            return chain_rule.combined(channel.entry, straight)

        fields = lazy_fields([scalar_parts(self.dim)], read, (len(cells), X.shape[-1]))
        fields[0].copied_order = self._copied_order
        # This stops project() on a plain cell basis, which would ignore the smoothness.
        return UnjoinedFields(fields) if X.ndim == 2 and i == 0 and self.smoothness >= 0 else fields


def _to_reference(mesh: Mesh, cells: ndarray) -> ndarray:
    """Return the inverse Jacobians (dim, dim, cells) of the straight cells."""
    corners = cell_corners(mesh, cells)
    return inverse(corners[:, 1:] - corners[:, :1])


class ElementTriSpline(ElementSpline):
    """Polynomials of degree d on triangles, to be joined with r continuous derivatives.

    The element itself is discontinuous P_d in the Bernstein basis ::

        B_ijk = d! / (i! j! k!) b0^i b1^j b2^k,    i + j + k = d,

    where b0, b1, b2 are the barycentric coordinates of the straight triangle with the vertices
    ``mesh.t[0], mesh.t[1], mesh.t[2]``. `constrain` imposes the smoothness. The coefficient of
    B_ijk on triangle t has the index ``t * n + (j + k) * (j + k + 1) // 2 + k``, with
    n = (d + 1)(d + 2) / 2. See Lai and Schumaker, Spline Functions on Triangulations (2007).

    Parameters
    ----------
    degree
        d, from 1 to 20.
    smoothness
        r, from -1 (discontinuous) to d - 1.

    Examples
    --------
    >>> ElementTriSpline(degree=5, smoothness=1).interior_dofs
    21
    """

    refdom = RefTri
    _max_degree = MAX_DEGREE

    def __init__(self, degree: int, smoothness: int) -> None:
        super().__init__(degree, smoothness)
        self._copied_order = max(self.smoothness + 2, 2)

    def _polynomial_points(
        self, mapping: MappingAffine, X: ndarray, cells: ndarray
    ) -> tuple[ndarray, ChainRule]:
        if isinstance(mapping, SimplexMapping):
            return mapping.straight_coordinates(X, cells), ChainRule()
        offsets = mapping.F(X, cells) - cell_corners(mapping.mesh, cells)[:, 0, :, None]
        return np.einsum("ijt,jtq->itq", _to_reference(mapping.mesh, cells), offsets), ChainRule()


class ElementTetSpline(ElementSpline):
    """Polynomials of degree d on tetrahedra, to be joined with r continuous derivatives.

    The element itself is discontinuous P_d in the Bernstein basis ::

        B_ijkl = d! / (i! j! k! l!) b0^i b1^j b2^k b3^l,    i + j + k + l = d,

    where b0 to b3 are the barycentric coordinates for the vertices ``mesh.t[0]`` to ``mesh.t[3]``.
    On a curved cell they are those of the reference tetrahedron. `constrain` imposes the
    smoothness. The coefficients of a cell come by falling i, then j, then k: that of B_ijkl on
    cell t has the index ``t * n + comb(j + k + l + 2, 3) + comb(k + l + 1, 2) + l``, with
    n = (d + 1)(d + 2)(d + 3) / 6.

    Parameters
    ----------
    degree
        d, from 1 to 12.
    smoothness
        r: -1 (discontinuous), 0 or 1. C^1 needs degree 6 or more, and cells that are not curved.

    Examples
    --------
    >>> ElementTetSpline(degree=6, smoothness=1).interior_dofs
    84
    """

    refdom = RefTet
    _max_degree = 12
    _copied_order = 2

    def __init__(self, degree: int, smoothness: int) -> None:
        if isinstance(smoothness, int | np.integer) and smoothness > 1:
            raise ValueError(
                f"On tetrahedra the smoothness must be -1, 0 or 1, not {smoothness}. Smoother "
                "splines exist on triangles, as ElementTriSpline."
            )
        super().__init__(degree, smoothness)
        self._geometries = WeakKeyDictionary[MappingAffine, SimplexMapping]()

    def _polynomial_points(
        self, mapping: MappingAffine, X: ndarray, cells: ndarray
    ) -> tuple[ndarray, ChainRule]:
        if not isinstance(mapping, SimplexMapping):  # scikit-fem's has no second derivatives
            if mapping not in self._geometries:
                self._geometries[mapping] = geometry_of(mapping.mesh.copy())
            mapping = self._geometries[mapping]
        return X, mapping.chain_rule(X, cells)


_NoFacetDofs = int
"""Pickles of format 1 name this class."""
