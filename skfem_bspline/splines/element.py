"""The spline element."""

import numpy as np
from numpy import ndarray
from skfem import DiscreteField, Element
from skfem.mapping import MappingAffine
from skfem.refdom import RefTri

from ..bernstein.evaluation import reference_slopes, single_derivative
from ..bernstein.indices import domain_points, multi_indices, polynomial_count
from ..meshing.mapping import BlendedMapping
from ..meshing.unfolding import cell_corners
from .fields import SCALAR_PARTS, lazy_fields
from .guards import DofNames, UnjoinedFields, VertexCount

MAX_DEGREE = 20
"""Beyond it the Bernstein basis, whose condition grows as 2^d, loses what the degree gains."""


class ElementTriSpline(Element):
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
    nodal_dofs = VertexCount(0)

    def __init__(self, degree: int, smoothness: int) -> None:
        for name, value in (("degree", degree), ("smoothness", smoothness)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer):
                raise TypeError(f"The {name} must be an integer, not {value!r}.")
        if not 1 <= degree <= MAX_DEGREE:
            raise ValueError(f"The degree must be from 1 to {MAX_DEGREE}, not {degree}.")
        if not -1 <= smoothness < degree:
            raise ValueError(
                f"The smoothness must be at least -1 and less than the degree, but it is "
                f"{smoothness} and the degree is {degree}. Lower it, or raise the degree."
            )
        self.degree, self.smoothness = int(degree), int(smoothness)
        self.maxdeg = self.degree
        self.interior_dofs = polynomial_count(self.degree, 2)
        self.dofnames = DofNames(["u"] * self.interior_dofs)
        self.doflocs = domain_points(self.degree, 2).T

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.degree, self.smoothness)

    def __repr__(self) -> str:
        return f"ElementTriSpline(degree={self.degree}, smoothness={self.smoothness})"

    def _index(self, i: int) -> ndarray:
        """Return the multi-index of polynomial i, shape (3,)."""
        if not 0 <= i < self.interior_dofs:
            raise ValueError(f"{self!r} has no basis function {i}.")
        return multi_indices(self.degree, 2)[i]

    def lbasis(self, X: ndarray, i: int) -> tuple[ndarray, ndarray]:
        """Return the value and the gradient of polynomial i on the reference triangle."""
        value, *gradient = (
            single_derivative(self._index(i), X, reference_slopes(2), derivative)
            for derivative in ((), (0,), (1,))
        )
        return value, np.array(gradient)

    def gbasis(
        self, mapping: MappingAffine, X: ndarray, i: int, tind: ndarray | None = None
    ) -> tuple[DiscreteField, ...]:
        """Return polynomial i with its derivatives, at the images of the reference points X.

        X has the shape (2, m) or (2, triangles, m), and `tind` None means all triangles.
        """
        index = self._index(i)
        mesh = mapping.mesh
        triangles = np.arange(mesh.nelements) if tind is None else np.asarray(tind)
        origin, first, second = cell_corners(mesh, triangles).swapaxes(0, 1)
        (a, c), (b, d) = first - origin, second - origin
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        # The gradients of the barycentric coordinates, shape (2, 3, triangles, 1).
        slopes = np.einsum("ji,jmt->mit", reference_slopes(2), inverse)[..., None]
        if mesh.affine:
            points = X
        elif isinstance(mapping, BlendedMapping):
            points = mapping.straight_coordinates(X, triangles)
        else:
            points = np.einsum("ijt,jtq->itq", inverse, mapping.F(X, tind) - origin[..., None])
        fields = lazy_fields(
            [SCALAR_PARTS],
            lambda channel: single_derivative(index, points, slopes, channel.entry),
            (len(triangles), X.shape[-1]),
        )
        fields[0].copied_order = max(self.smoothness + 2, 2)
        # This stops project() on a plain cell basis, which would ignore the smoothness.
        return UnjoinedFields(fields) if X.ndim == 2 and i == 0 and self.smoothness >= 0 else fields


_NoFacetDofs = int
"""Pickles of format 1 name this class."""
