"""A cell basis for splines, with quadrature of any order and tables only on demand."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import cast

import numpy as np
from numpy import ndarray
from numpy.typing import DTypeLike
from scipy import sparse
from skfem import AbstractBasis, CellBasis, Dofs, Element, FacetBasis, Mesh, MeshTet1, MeshTri1
from skfem.mapping import MappingAffine
from skfem.quadrature import get_quadrature
from skfem.refdom import Refdom, RefTet

from ..bernstein.evaluation import Derivative, bernstein_values
from ..bernstein.quadrature import simplex_quadrature
from ..meshing.geometry import geometry_of
from ..meshing.interfaces import Interfaces
from ..meshing.locate import Locator
from ..meshing.periodic import seams_of
from ..meshing.sides import Sides
from ..meshing.simplex_mapping import SimplexMapping
from ..meshing.topology import Selection, selected_facets
from ..meshing.unfolding import UnfoldedMesh
from ..runtime.arguments import Data, as_points, check_version
from .components import Component, components_of, field_shapes, has_splines, splines_in
from .evaluation import at_points
from .side_basis import SideBasis
from .space.constrained import ConstrainedSpace
from .space.projection import l2_projection, values_at_quadrature
from .space.scalar import facet_smoothness
from .tabulation import EvaluationPoints, LazyBasis

_SHORT_TETRAHEDRAL_RULES = 5
"""From this order on, scikit-fem's rules on tetrahedra are exact for one degree less than that."""


def _quadrature(cell: type[Refdom], order: int) -> tuple[ndarray, ndarray]:
    """Return scikit-fem's rule as far as it has one, so that results agree with its elements."""
    if not (isinstance(order, int | np.integer) and order >= 0):
        raise ValueError(f"intorder must be an integer, 0 or more, not {order!r}.")
    if cell is not RefTet or order < _SHORT_TETRAHEDRAL_RULES:
        with suppress(NotImplementedError):
            return get_quadrature(cell, order)
    return simplex_quadrature(order, cell.dim())


def _require_same_cells(mapping: SimplexMapping, element: Element) -> None:
    """Refuse an element with a component for other cells than those of the mesh."""
    for component in components_of(element):
        if component.element.refdom is not mapping.mesh.refdom:
            spline = "ElementTriSpline" if mapping.dim == 2 else "ElementTetSpline"
            raise TypeError(
                f"{type(component.element).__name__} does not fit a {mapping.cell_name}. On a "
                f"{type(mapping.mesh).__name__}, use {spline}."
            )


class SplineBasis(LazyBasis, CellBasis):
    """The `skfem.CellBasis` of discontinuous P_d that splines are written in.

    Forms assemble on it as on any basis, and `constrain` then imposes the smoothness.

    Parameters
    ----------
    mesh
        A mesh of triangles or tetrahedra, straight, curved or periodic.
    elem
        An `ElementTriSpline` or `ElementTetSpline`; a vector or a tensor of one; or a composite
        element with one in it.
    mapping
        As in scikit-fem; it must be that of the mesh, and is rarely needed.
    intorder
        The degree that the quadrature integrates exactly, without limit. The default is twice the
        highest degree of a field, and on a curved mesh 8 more for triangles and 2 for tetrahedra.
    elements, quadrature, dofs
        As in scikit-fem: a subdomain, points and weights of one's own, and a numbering to share.
    disable_doflocs
        It changes nothing, since `doflocs` is computed on demand.
    smoothness
        {boundary: r}, for a lower smoothness across those facets alone, as at a plate's hinge.
    interfaces
        Where the solution of a second-order equation has a kink: at the jumps of its coefficient,
        and on inner facets with Dirichlet data or a line source. The splines are only C^0 across
        these, and on the edges at their corners. Give a list of names of subdomains or of facets,
        of facet numbers, or of tests of the facets' midpoints; or True for the borders of all
        subdomains. Tetrahedra are only C^0 around those of the faces that are curved, also on the
        boundary: C^1 on a curved mesh needs that.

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
        intorder: int | None = None,
        elements: Selection = None,
        quadrature: tuple[ndarray, ndarray] | None = None,
        dofs: Dofs | None = None,
        disable_doflocs: bool = False,
        *,
        smoothness: Mapping[Hashable, int] | None = None,
        interfaces: bool | Selection | Sequence[Selection] = None,
    ) -> None:
        self._smoothness = max(element.smoothness for element in splines_in(elem))
        mapped = getattr(mapping, "mesh", None)
        if mapping is not None and mapped is not mesh and not isinstance(mapped, UnfoldedMesh):
            raise ValueError("The mapping must be that of the mesh; leave it out.")
        if not isinstance(mapping, SimplexMapping):
            mapping = geometry_of(mesh)
        _require_same_cells(mapping, elem)
        self.facet_smoothness = facet_smoothness(mapping.mesh, self._smoothness, smoothness)
        self._interfaces: Interfaces | None = None
        if interfaces is not None:
            self._interfaces = Interfaces.of(mapping.mesh, interfaces)
            kinks = self._interfaces.kinks(mapping, seams_of(mapping, None))
            self.facet_smoothness[kinks] = np.minimum(self.facet_smoothness[kinks], 0)
        if quadrature is None:
            degree = max(component.element.maxdeg for component in components_of(elem))
            default = 2 * degree + (mapping.extra_order if mapping.is_curved.any() else 0)
            quadrature = _quadrature(mesh.refdom, default if intorder is None else intorder)
        quadrature = (np.array(quadrature[0], dtype=float, order="C"), np.array(quadrature[1]))
        # CellBasis.__init__ would tabulate every function at every point of every cell.
        AbstractBasis.__init__(self, mesh, elem, mapping, None, quadrature, mesh.refdom, dofs, True)
        self.tind = None if elements is None else mapping.mesh.normalize_elements(elements)
        self._cells = np.arange(mesh.nelements) if elements is None else np.asarray(self.tind)
        self.nelems = len(self._cells)
        self.places = EvaluationPoints(mapping, self._cells, self.X)

    def __repr__(self) -> str:
        names = (
            repr(c.element) if c.is_spline else type(c.element).__name__
            for c in components_of(self.elem)
        )
        cells = "triangles" if self.mapping.dim == 2 else "tetrahedra"
        return (
            f"<SplineBasis of {', '.join(dict.fromkeys(names))} on {self.nelems} {cells}, "
            f"{self.N} coefficients>"
        )

    def __getstate__(self) -> dict[str, object]:
        """Return the data that rebuild the basis, under the keys that every release has used."""
        stored = ("mesh", "elem", "X", "W", "tind", "facet_smoothness")
        is_renumbered = not np.array_equal(
            Dofs(self.mesh, self.elem).element_dofs, self.dofs.element_dofs
        )
        state = {"version": 2, "dofs": self.dofs if is_renumbered else None}
        if self._interfaces is not None:
            state["interfaces"] = tuple(self._interfaces)
        return state | {name: getattr(self, name) for name in stored}

    def __setstate__(self, state: dict[str, object]) -> None:
        check_version(state, 2, "basis")
        rule = cast(tuple[ndarray, ndarray], (state["X"], state["W"]))
        SplineBasis.__init__(
            self,
            state["mesh"],
            state["elem"],
            elements=cast(ndarray, state["tind"]),
            quadrature=rule,
            dofs=state["dofs"],
        )
        self.facet_smoothness = cast(ndarray, state["facet_smoothness"])
        if "interfaces" in state:
            self._interfaces = Interfaces(*cast(tuple, state["interfaces"]))

    @cached_property
    def dx(self) -> ndarray:
        """The quadrature weights, shape (cells, points)."""
        return np.abs(self.mapping.detDF(self.X, self.tind)) * self.W

    @cached_property
    def locator(self) -> Locator:
        """The search structure that finds the cell of a point."""
        return Locator(self.mapping)

    def _like(self, elem: Element, elements: Selection) -> CellBasis:
        """Return a basis with this mesh and quadrature, on `elements`; None is all cells.

        A spline basis keeps the interfaces, and the smoothness lowered where this one lowers it.
        """
        if not has_splines(elem):
            chosen = None if elements is None else self.mapping.mesh.normalize_elements(elements)
            return CellBasis(self.mesh, elem, self.mapping, None, chosen, self.quadrature)
        dofs = self.dofs if elem is self.elem else None
        arguments = self.mesh, elem, self.mapping, None, elements, self.quadrature, dofs
        other = SplineBasis(*arguments, interfaces=self._interfaces)
        lowered = self.facet_smoothness < self._smoothness
        orders = other.facet_smoothness
        orders[lowered] = np.minimum(self.facet_smoothness[lowered], orders[lowered])
        return other

    def with_element(self, elem: Element) -> CellBasis:
        """Return a basis with the same cells and quadrature, for any other element."""
        return self._like(elem, self.tind)

    def with_elements(self, elements: Selection = None) -> CellBasis:
        """Return this basis on a subdomain."""
        return self._like(self.elem, elements)

    def boundary(
        self,
        facets: Selection = None,
        intorder: int | None = None,
        quadrature: tuple[ndarray, ndarray] | None = None,
    ) -> FacetBasis:
        """Return the `FacetBasis` of these functions on some facets; by default, the boundary."""
        if self.tind is not None:
            raise NotImplementedError(
                "A basis on a subdomain has no boundary(); use the whole one's."
            )
        mesh = self.mapping.mesh
        chosen = selected_facets(mesh, self.mesh.boundary_facets() if facets is None else facets)
        sides = Sides(mesh, chosen, mesh.f2t[getattr(chosen, "ori", 0), chosen])
        order = 2 * self.elem.maxdeg if intorder is None else intorder
        rule = _quadrature(mesh.brefdom, order) if quadrature is None else quadrature
        return SideBasis(self.mesh, self.elem, self.mapping, sides, rule, self.dofs)

    def _one_field(self) -> tuple[tuple[Component, ...], tuple[int, ...]]:
        """Return the components and the value's shape; several fields are a TypeError."""
        (shapes, *others) = field_shapes(self.elem)
        if others:
            raise TypeError("This takes one field. Take the fields apart with basis.split(u).")
        return components_of(self.elem), shapes["value"]

    def refinterp(
        self, y: ndarray, nrefs: int = 1, Nrefs: int | None = None
    ) -> tuple[Mesh, ndarray]:
        """Return a refined, disconnected mesh and the spline's values at its points, for plots."""
        dim = self.mapping.dim
        mesh_class = MeshTri1 if dim == 2 else MeshTet1
        pattern = mesh_class.init_refdom().refined(nrefs if Nrefs is None else Nrefs)
        points = self.mapping.F(pattern.p, self.tind).reshape(dim, -1)
        cells = pattern.t[:, None] + pattern.p.shape[1] * np.arange(self.nelems)[:, None]
        # scikit-fem's `draw` passes the x coordinates of the mesh, and ignores the values.
        y = self.zeros() if np.shares_memory(y, self.mesh.p) else y
        mesh = mesh_class(points, np.ascontiguousarray(cells.reshape(dim + 1, -1)), validate=False)
        self._one_field()
        vertices = EvaluationPoints(self.mapping, self._cells, pattern.p)
        (values,) = vertices.combination(self.elem, self._checked(y)[self.element_dofs])
        return mesh, np.array(values).ravel()

    def probes(self, x: ndarray) -> sparse.coo_matrix:
        """Return the matrix that takes coefficients to the values at points of shape (dim, m).

        It has the shape (m, N); for a vector element, m rows for each component.
        """
        x = as_points(x, self.mapping.dim).reshape(self.mapping.dim, -1)
        cells = self.locator.require(x)
        components, _ = self._one_field()
        degree = components[0].element.degree
        dofs = self.dofs.element_dofs[:, cells]
        values = bernstein_values(degree, self.mapping.polynomial_points_at(x, cells)).T.ravel()
        columns = np.array([dofs[component.local].T for component in components]).ravel()
        rows = np.arange(len(columns)) // len(components[0].local)
        entries = (np.tile(values, len(components)), (rows, columns))
        return sparse.coo_matrix(entries, shape=(len(components) * len(cells), self.N))

    def point_source(self, x: ndarray) -> ndarray:
        """Return the load vector, shape (N,), of a unit source at the point x, shape (dim,)."""
        return self.probes(as_points(x, self.mapping.dim).reshape(self.mapping.dim, 1)).toarray()[0]

    def interpolator(
        self, y: ndarray, *, derivative: Derivative = ()
    ) -> Callable[[ndarray], ndarray]:
        """Return the spline as a function of points (dim, ...); a point off the mesh is an error.

        Parameters
        ----------
        y
            The coefficients, shape (N,).
        derivative
            The axes to differentiate along: (0,) gives d/dx, and (0, 1) gives d2/dxdy.
        """
        components, shape = self._one_field()
        y = self._checked(y)
        pieces = [y[self.dofs.element_dofs[component.local]] for component in components]
        degree = components[0].element.degree
        dim = self.mapping.dim
        if not set(derivative) <= set(range(dim)) or len(derivative) > degree:
            axes = "0 or 1" if dim == 2 else "0, 1 or 2"
            raise ValueError(f"derivative must list up to {degree} axes, {axes}, not {derivative}.")

        def spline(x: ndarray) -> ndarray:
            x = as_points(x, dim)
            flat = x.reshape(dim, -1)
            cells = self.locator.require(flat)
            values = [at_points(self.mapping, degree, c, flat, cells, derivative) for c in pieces]
            return np.reshape(values, shape + x.shape[1:])

        return spline

    def project(
        self, interp: Data, elements: Selection = None, dtype: DTypeLike | None = None
    ) -> ndarray:
        """Return the coefficients, shape (N,), of the L2 projection onto the C^r splines.

        Parameters
        ----------
        interp
            A number, a function of points (dim, ...), or values at the quadrature points; for
            several fields, one of these for each field.
        elements
            A subdomain to project on; the other coefficients are zero.
        dtype
            The type of the result, which is complex anyway if `interp` is.
        """
        basis = self
        targets = values_at_quadrature(self, interp)
        if elements is not None:
            rows = np.isin(self._cells, self.mapping.mesh.normalize_elements(elements))
            basis = self.with_elements(self._cells[rows])
            targets = [t[..., rows, :] for t in targets]
        space = ConstrainedSpace([basis], basis)
        coefficients = l2_projection(space, targets if len(targets) > 1 else targets[0])
        return coefficients.astype(np.result_type(coefficients, dtype or float), copy=False)
