"""A cell basis for splines, with quadrature of any order and tables only on demand."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NoReturn, cast

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike, DTypeLike
from scipy import sparse
from skfem import (
    AbstractBasis,
    CellBasis,
    DiscreteField,
    Dofs,
    Element,
    Mesh,
    MeshTri1,
)
from skfem.mapping import MappingAffine
from skfem.quadrature import get_quadrature
from skfem.refdom import RefTri

from ..bernstein.evaluation import Derivative, bernstein_values
from ..bernstein.quadrature import triangle_quadrature
from ..meshing.geometry import geometry_of
from ..meshing.locate import Locator
from ..meshing.mapping import BlendedMapping
from ..meshing.topology import Selection
from ..runtime.arguments import Data, as_points, check_version
from .element import GET_DOFS_ERROR, spline_element
from .evaluation import at_points, at_reference_points
from .fields import field_from
from .space.scalar import facet_smoothness
from .space.space import SplineSpace, values_at_quadrature

CURVED_EXTRA_ORDER = 8
"""On a curved triangle a polynomial in x and y has a higher degree in the reference coordinates."""


def _quadrature(order: int) -> tuple[ndarray, ndarray]:
    """Return scikit-fem's rule as far as it has one, so that results agree with its elements."""
    if not (isinstance(order, int | np.integer) and order >= 0):
        raise ValueError(f"intorder must be an integer, 0 or more, not {order!r}.")
    try:
        return get_quadrature(RefTri, order)
    except NotImplementedError:
        return triangle_quadrature(order)


class SplineBasis(CellBasis):
    """The `skfem.CellBasis` of discontinuous P_d that splines are written in.

    Forms assemble on it as on any basis, and `constrain` then imposes the smoothness.

    Parameters
    ----------
    mesh
        A mesh of triangles, straight or curved.
    elem
        An `ElementTriSpline`, or an `ElementVector` of one.
    mapping
        As in scikit-fem; it must be that of the mesh, and is rarely needed.
    intorder
        The degree that the quadrature integrates exactly, without limit. The default is 2 d, and
        2 d + 8 on a curved mesh.
    elements, quadrature, dofs
        As in scikit-fem: a subdomain, points and weights of one's own, and a numbering to share.
    smoothness
        {boundary name: r}, for a lower smoothness across those facets.

    Attributes
    ----------
    facet_smoothness
        r for each facet of the mesh.
    """

    def __init__(
        self,
        mesh: Mesh,
        elem: Element,
        mapping: MappingAffine | None = None,
        *,
        intorder: int | None = None,
        elements: Selection = None,
        quadrature: tuple[ndarray, ndarray] | None = None,
        dofs: Dofs | None = None,
        smoothness: Mapping[str, int] | None = None,
    ) -> None:
        self._element, self._value_shape = spline_element(elem)
        if mapping is not None and getattr(mapping, "mesh", None) is not mesh:
            raise ValueError("The mapping must be that of the mesh; leave it out.")
        if not isinstance(mapping, BlendedMapping):
            mapping = geometry_of(mesh)
        self.facet_smoothness = facet_smoothness(mesh, self._element.smoothness, smoothness)
        if quadrature is None:
            default = 2 * self._element.degree + CURVED_EXTRA_ORDER * bool(mapping.is_curved.any())
            quadrature = _quadrature(default if intorder is None else intorder)
        quadrature = (np.array(quadrature[0], dtype=float, order="C"), np.array(quadrature[1]))
        # CellBasis.__init__ would tabulate every function at every point of every triangle.
        AbstractBasis.__init__(self, mesh, elem, mapping, None, quadrature, RefTri, dofs, True)
        self.tind = None if elements is None else mesh.normalize_elements(elements)
        self._triangles = np.arange(mesh.nelements) if elements is None else np.asarray(self.tind)
        self.nelems = len(self._triangles)

    def __repr__(self) -> str:
        return (
            f"<SplineBasis of {self._element!r} on {self.nelems} triangles, {self.N} coefficients>"
        )

    def __getstate__(self) -> dict[str, object]:
        """Pickle what it is made from, under the names that every release has used."""
        stored = ("mesh", "elem", "X", "W", "tind", "facet_smoothness")
        return {"version": 2} | {name: getattr(self, name) for name in stored}

    def __setstate__(self, state: dict[str, object]) -> None:
        check_version(state, 2, "basis")
        rule = cast(tuple[ndarray, ndarray], (state["X"], state["W"]))
        SplineBasis.__init__(
            self,
            state["mesh"],
            state["elem"],
            elements=cast(ndarray, state["tind"]),
            quadrature=rule,
        )
        self.facet_smoothness = cast(ndarray, state["facet_smoothness"])

    @cached_property
    def basis(self) -> list[tuple[DiscreteField, ...]]:
        """Every function at every quadrature point, which only scikit-fem's own assembly needs."""
        return [self.elem.gbasis(self.mapping, self.X, i, self.tind) for i in range(self.Nbfun)]

    @cached_property
    def dx(self) -> ndarray:
        """The quadrature weights, shape (triangles, points)."""
        return np.abs(self.mapping.detDF(self.X, self.tind)) * self.W

    @cached_property
    def doflocs(self) -> ndarray:
        """The domain point of each coefficient, shape (2, N)."""
        return self.mapping.F(self.elem.doflocs.T).reshape(2, -1)

    @cached_property
    def locator(self) -> Locator:
        """Finds the triangles of points."""
        return Locator(self.mapping)

    def _like(self, elem: Element, elements: Selection) -> CellBasis:
        options = {"quadrature": self.quadrature, "elements": elements}
        try:
            limit = spline_element(elem)[0].smoothness
        except TypeError:
            return CellBasis(self.mesh, elem, self.mapping, **options)
        dofs = self.dofs if elem is self.elem else None
        other = SplineBasis(self.mesh, elem, self.mapping, dofs=dofs, **options)
        lowered = self.facet_smoothness < self._element.smoothness
        other.facet_smoothness[lowered] = np.minimum(self.facet_smoothness[lowered], limit)
        return other

    def with_element(self, elem: Element) -> CellBasis:
        """Return a basis with the same triangles and quadrature, for any other element."""
        return self._like(elem, self.tind)

    def with_elements(self, elements: Selection = None) -> CellBasis:
        """Return this basis on a subdomain."""
        return self._like(self.elem, elements)

    def split_bases(self) -> list[CellBasis]:
        """Return the scalar basis of each component."""
        return [self.with_element(self._element)] * self.elem.dim if self._value_shape else [self]

    def get_dofs(self, *args: object, **kwargs: object) -> NoReturn:
        """Refuse: the result would only serve `condense`, which ignores the smoothness."""
        raise TypeError(GET_DOFS_ERROR)

    def _pieces(self, y: ArrayLike) -> ndarray:
        """Return the coefficients in the shape (components, n, all triangles)."""
        if np.shape(y) != (self.N,):
            raise ValueError(
                f"The basis has {self.N} coefficients, but got the shape {np.shape(y)}."
            )
        y = np.asarray(y, dtype=np.result_type(np.asarray(y), float))
        return y.reshape(self.mesh.nelements, self._element.interior_dofs, -1).T

    def _at_reference_points(
        self, y: ArrayLike, X: ndarray, derivative: Derivative = ()
    ) -> ndarray:
        triangles, degree = self._triangles, self._element.degree
        if len(derivative) > degree:
            return np.zeros((*self._value_shape, self.nelems, X.shape[1]))
        values = [
            at_reference_points(self.mapping, degree, piece[:, triangles], triangles, X, derivative)
            for piece in self._pieces(y)
        ]
        return np.array(values) if self._value_shape else values[0]

    def interpolate(self, w: ndarray) -> DiscreteField:
        """Return a spline, with its gradient and Hessian, at the quadrature points."""
        w = np.array(w)
        return field_from(lambda derivative: self._at_reference_points(w, self.X, derivative))

    def refinterp(
        self, y: ndarray, nrefs: int = 1, Nrefs: int | None = None
    ) -> tuple[MeshTri1, ndarray]:
        """Return a refined, disconnected mesh and the spline's values at its points, for plots."""
        pattern = MeshTri1.init_refdom().refined(nrefs if Nrefs is None else Nrefs)
        points = self.mapping.F(pattern.p, self.tind).reshape(2, -1)
        triangles = pattern.t[:, None] + pattern.p.shape[1] * np.arange(self.nelems)[:, None]
        # scikit-fem's `draw` passes the x coordinates of the mesh, and ignores the values.
        y = self.zeros() if np.shares_memory(y, self.mesh.p) else y
        mesh = MeshTri1(points, np.ascontiguousarray(triangles.reshape(3, -1)), validate=False)
        return mesh, self._at_reference_points(y, pattern.p).ravel()

    def probes(self, x: ndarray) -> sparse.coo_matrix:
        """Return the matrix that takes coefficients to the values at points of shape (2, m).

        It has the shape (m, N); for a vector element, m rows for each component.
        """
        x = as_points(x).reshape(2, -1)
        triangles, n = self.locator.require(x), self._element.interior_dofs
        values = bernstein_values(self._element.degree, self.mapping.straight_inverse(x, triangles))
        count = self.Nbfun // n
        columns = (triangles[:, None] * n + np.arange(n)) * count + np.arange(count)[:, None, None]
        rows = np.repeat(np.arange(count * len(triangles)), n)
        entries = (np.tile(values.T.ravel(), count), (rows, columns.ravel()))
        return sparse.coo_matrix(entries, shape=(count * len(triangles), self.N))

    def point_source(self, x: ndarray) -> ndarray:
        """Return the load vector, shape (N,), of a unit source at the point x, shape (2,)."""
        return self.probes(as_points(x).reshape(2, 1)).toarray()[0]

    def interpolator(
        self, y: ndarray, *, derivative: Derivative = ()
    ) -> Callable[[ndarray], ndarray]:
        """Return the spline as a function of points (2, ...); a point off the mesh is an error.

        Parameters
        ----------
        y
            The coefficients, shape (N,).
        derivative
            The axes to differentiate along: (0,) gives d/dx, and (0, 1) gives d2/dxdy.
        """
        pieces, degree = self._pieces(y), self._element.degree
        if not set(derivative) <= {0, 1} or len(derivative) > degree:
            raise ValueError(f"derivative must list up to {degree} axes, 0 or 1, not {derivative}.")

        def spline(x: ndarray) -> ndarray:
            x = as_points(x)
            flat = x.reshape(2, -1)
            triangles = self.locator.require(flat)
            values = [
                at_points(self.mapping, degree, c, flat, triangles, derivative) for c in pieces
            ]
            return np.reshape(values, self._value_shape + x.shape[1:])

        return spline

    def project(
        self, interp: Data, elements: Selection = None, dtype: DTypeLike | None = None
    ) -> ndarray:
        """Return the coefficients, shape (N,), of the L2 projection onto the C^r splines.

        Parameters
        ----------
        interp
            A number, a function of points (2, ...), or values at the quadrature points.
        elements
            A subdomain to project on; the other coefficients are zero.
        dtype
            The type of the result, which is complex anyway if `interp` is.
        """
        basis, target = self, values_at_quadrature(self, interp)
        if elements is not None:
            rows = np.isin(self._triangles, self.mesh.normalize_elements(elements))
            basis, target = self.with_elements(self._triangles[rows]), target[..., rows, :]
        coefficients = SplineSpace(basis).project(target)
        return coefficients.astype(np.result_type(coefficients, dtype or float), copy=False)
