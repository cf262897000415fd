"""A facet basis of scalar splines that tabulates all its functions at once, and only on demand."""

from functools import cached_property

import numpy as np
from numpy import ndarray
from skfem import AbstractBasis, CellBasis, DiscreteField, FacetBasis

from ..bernstein.evaluation import Derivative, derivative_values
from ..bernstein.quadrature import line_quadrature
from ..meshing.sides import SideQuadrature, Sides
from .fields import field_from


class SideBasis(FacetBasis):
    """The functions of a `SplineBasis` along some sides, whose normals point out of the triangles.

    Parameters
    ----------
    cells
        The basis over the triangles.
    sides
        Pairs of a facet and a triangle beside it.
    intorder
        The degree that the quadrature integrates exactly.
    """

    def __init__(self, cells: CellBasis, sides: Sides, intorder: int) -> None:
        t, weights = line_quadrature(intorder)
        mesh, rule = cells.mesh, (t[None], weights)
        AbstractBasis.__init__(
            self, mesh, cells.elem, cells.mapping, None, rule, mesh.brefdom, cells.dofs, True
        )
        points = SideQuadrature(cells.mapping, sides, intorder)
        self.find, self.tind, self.nelems = sides.facets, sides.triangles, len(sides)
        self.normals, self.dx = DiscreteField(points.normals), points.ds
        self._coordinates = points.coordinates
        self._tables: dict[Derivative, ndarray] = {}

    def table(self, derivative: Derivative) -> ndarray:
        """Return a derivative of every function, shape (sides, n, points)."""
        if derivative not in self._tables:
            slopes = self.mapping.slopes[..., self.tind, None]
            values = derivative_values(self.elem.degree, self._coordinates, slopes, derivative)
            self._tables[derivative] = np.ascontiguousarray(values.swapaxes(0, 1))
        return self._tables[derivative]

    @cached_property
    def basis(self) -> list[tuple[DiscreteField, ...]]:
        """Every function at every quadrature point, as scikit-fem's own assembly takes them."""
        return [
            (field_from(lambda derivative, i=i: self.table(derivative)[:, i]),)  # type: ignore[misc]
            for i in range(self.Nbfun)
        ]
