"""The spline element."""

import sys

import numpy as np
from numpy import ndarray
from skfem import DiscreteField, Element, ElementVector
from skfem.mapping import MappingAffine
from skfem.refdom import RefTri

from ..bernstein.evaluation import REFERENCE_SLOPES, single_derivative
from ..bernstein.indices import dimension, domain_points, multi_indices
from ..meshing.mapping import BlendedMapping
from .fields import field_from

MAX_DEGREE = 20
"""Beyond it the Bernstein basis, whose condition grows as 2^d, loses what the degree gains."""

GET_DOFS_ERROR = (
    "A spline basis has no boundary degrees of freedom: get_dofs() followed by condense() would "
    "solve a problem with neither smoothness nor boundary conditions. Use "
    "skfem.solve(*skfem_bspline.constrain(A, b, basis, dirichlet=...)) instead. It takes the "
    "boundary data as functions, so it also replaces FacetBasis.project, which calls get_dofs()."
)


class _NoFacetDofs(int):
    """A count of zero that makes `get_dofs` fail in scikit-fem's own bases.

    They would find no boundary unknowns and say nothing. scikit-fem has no hook for an element to
    object, but its `get_facet_dofs` compares this count with zero.
    """

    __hash__ = int.__hash__

    def __eq__(self, other: object) -> bool:
        if sys._getframe(1).f_code.co_name == "get_facet_dofs":
            raise TypeError(GET_DOFS_ERROR)
        return int(self) == other

    def __mul__(self, other: int) -> int:
        return self if isinstance(other, int) else 0 * other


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
    facet_dofs = _NoFacetDofs(0)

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
        self.interior_dofs = dimension(self.degree)
        self.dofnames = ["u"] * self.interior_dofs
        self.doflocs = domain_points(self.degree).T

    def __repr__(self) -> str:
        return f"ElementTriSpline(degree={self.degree}, smoothness={self.smoothness})"

    def _index(self, i: int) -> ndarray:
        if not 0 <= i < self.interior_dofs:
            raise ValueError(f"{self!r} has no basis function {i}.")
        return multi_indices(self.degree)[i]

    def lbasis(self, X: ndarray, i: int) -> tuple[ndarray, ndarray]:
        """Return the value and the gradient of polynomial i on the reference triangle."""
        value, *gradient = (
            single_derivative(self._index(i), X, REFERENCE_SLOPES, derivative)
            for derivative in ((), (0,), (1,))
        )
        return value, np.array(gradient)

    def gbasis(
        self, mapping: MappingAffine, X: ndarray, i: int, tind: ndarray | None = None
    ) -> tuple[DiscreteField]:
        """Return polynomial i with its gradient and Hessian, at the images of the points X."""
        index, mesh = self._index(i), mapping.mesh
        triangles = np.arange(mesh.nelements) if tind is None else np.asarray(tind)
        origin, first, second = mesh.p[:, mesh.t[:, triangles]].swapaxes(0, 1)
        (a, c), (b, d) = first - origin, second - origin
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        slopes = np.einsum("ji,jmt->mit", REFERENCE_SLOPES, inverse)[..., None]
        if mesh.affine:
            points = X
        elif isinstance(mapping, BlendedMapping):
            points = mapping.straight_coordinates(X, triangles)
        else:
            points = np.einsum("ijt,jtq->itq", inverse, mapping.F(X, tind) - origin[..., None])
        shape = (len(triangles), X.shape[-1])
        return (
            field_from(
                lambda order: np.broadcast_to(
                    single_derivative(index, points, slopes, order), shape
                )
            ),
        )


def spline_element(element: Element) -> tuple[ElementTriSpline, tuple[int, ...]]:
    """Return the scalar spline element within an element, and the shape of the element's value."""
    if isinstance(element, ElementTriSpline):
        return element, ()
    if isinstance(element, ElementVector) and isinstance(element.elem, ElementTriSpline):
        return element.elem, (element.dim,)
    raise TypeError(
        f"This needs ElementTriSpline, or an ElementVector of it, not {type(element).__name__}. "
        "For scikit-fem's own elements use skfem.Basis and skfem.condense."
    )
