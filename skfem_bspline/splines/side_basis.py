"""A facet basis for splines."""

from numpy import ndarray
from skfem import AbstractBasis, DiscreteField, Dofs, Element, FacetBasis, Mesh

from ..meshing.sides import SidePoints, Sides
from ..meshing.simplex_mapping import SimplexMapping
from .components import has_splines
from .tabulation import EvaluationPoints, LazyBasis


class SideBasis(LazyBasis, FacetBasis):
    """The functions of an element along some sides, whose normals point out of the cells.

    Parameters
    ----------
    sides
        Pairs of a facet and a cell beside it, in the mesh of the mapping.
    quadrature
        Points (dim - 1, m) of the reference facet, and their weights.
    """

    def __init__(
        self,
        mesh: Mesh,
        elem: Element,
        mapping: SimplexMapping,
        sides: Sides,
        quadrature: tuple[ndarray, ndarray],
        dofs: Dofs | None = None,
    ) -> None:
        AbstractBasis.__init__(
            self, mesh, elem, mapping, None, quadrature, mesh.brefdom, dofs, True
        )
        self._sides = sides
        points = SidePoints(mapping, sides, self.X)
        self.find, self.tind, self.nelems = sides.facets, sides.cells, len(sides)
        self.tind_normals = self.tind
        self.normals = DiscreteField(points.normals)
        self.dx = points.speed * self.W
        self.places = EvaluationPoints(mapping, sides.cells, points.reference)

    def __repr__(self) -> str:
        return f"<FacetBasis of {self.elem!r} on {self.nelems} facets, {self.N} coefficients>"

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (
            self.mesh,
            self.elem,
            self.mapping,
            self._sides,
            self.quadrature,
            self.dofs,
        )

    def with_element(self, elem: Element) -> FacetBasis:
        """Return a basis with the same facets and quadrature, for any other element."""
        if has_splines(elem):
            return SideBasis(self.mesh, elem, self.mapping, self._sides, self.quadrature)
        options = {"quadrature": self.quadrature, "facets": self.find}
        return FacetBasis(
            self.mapping.mesh, elem, self.mapping, dofs=Dofs(self.mesh, elem), **options
        )
