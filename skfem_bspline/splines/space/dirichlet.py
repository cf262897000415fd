"""One component with its conditions: a spline or an element of scikit-fem, and values at points."""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...meshing.locate import Locator
from ...meshing.periodic import Seams, linked
from ...meshing.sides import Sides
from ...solvers.multipliers import row_norms, unit_rows
from ..assembly.assemble import scatter_blocks
from ..fields import Channel
from ..tabulation import EvaluationPoints
from .boundary import BoundaryData, HeldSplines, facets_of, sampled
from .component_space import ComponentData, ComponentSpace


class HeldNodes:
    """Like `HeldSplines`, for an element of scikit-fem. Only nodal values can be held."""

    def __init__(self, space: ComponentSpace, valued: ndarray) -> None:
        self._space, size, seams = space, len(space.dofs), space.patch.seams
        element, mesh = space.component.element, space.patch.mapping.mesh
        shared = int(element.nodal_dofs + element.facet_dofs)
        is_nodal = space.component.parts["value"] == () and set(element.dofnames[:shared]) <= {"u"}
        if (len(valued) and not (is_nodal and shared)) or (len(seams) and not is_nodal):
            raise TypeError(
                f"{type(element).__name__} has no nodal values on its edges, so it takes neither "
                "dirichlet data nor periodic sides. Give None for this field, or use a spline."
            )
        self._masters, self._factors = linked(size, *self._images(seams))
        self._sides = Sides.of(mesh, valued)
        self._held, self._x = self._on_sides(self._sides)
        is_free = self._masters == np.arange(size)
        is_free[self._masters[self._held]] = False
        entries = self._factors, (np.arange(size), self._masters)
        self.basis = sparse.csr_matrix(entries, (size, size))[:, is_free]
        self.rows = sparse.csr_matrix((0, size))

    def _on_sides(self, sides: Sides) -> tuple[ndarray, ndarray]:
        """Return the coefficients (sides, m) on some sides, and their points (2, sides, m)."""
        element, (start, end, _) = self._space.component.element, sides.local_vertices
        nodal, facet = np.arange(element.nodal_dofs), np.arange(element.facet_dofs)
        edge = (sides.mesh.t2f[:, sides.triangles] == sides.facets).argmax(axis=0)
        at_ends = [vertex[:, None] * len(nodal) + nodal for vertex in (start, end)]
        local = np.hstack([*at_ends, 3 * len(nodal) + edge[:, None] * len(facet) + facet])
        dofs = np.take_along_axis(self._space.own_dofs(sides.triangles), local, axis=1)
        return dofs, self._space.patch.mapping.F(element.doflocs.T[:, local], sides.triangles)

    def _images(self, seams: Seams) -> tuple[ndarray, ndarray]:
        """Return the pairs of coefficients that the seams join, and their factors."""
        (first, x), (second, y) = map(self._on_sides, seams.sides(self._space.patch.mapping.mesh))
        if not first.size:
            return np.empty((2, 0), dtype=int), np.empty(0)
        distances = np.hypot(*((x + seams.shifts[..., None])[..., None] - y[:, :, None]))
        partners = np.take_along_axis(second, distances.argmin(axis=2), axis=1)
        return np.array([first.ravel(), partners.ravel()]), np.repeat(seams.factors, first.shape[1])

    def lift(self, values: BoundaryData, _normals: BoundaryData) -> tuple[ndarray, ndarray]:
        """Return the offset that interpolates the data."""
        samples = sampled(values, self._sides, self._x) / self._factors[self._held]
        at_masters = np.zeros(len(self._masters), dtype=samples.dtype)
        at_masters[self._masters[self._held]] = samples
        return self._factors * at_masters[self._masters], np.empty(0)


class Held:
    """The coefficients c = offset + Z y with C c = g of one component. A point is a row of C."""

    def __init__(self, space: ComponentSpace, data: ComponentData) -> None:
        valued, sloped = facets_of(data.values), facets_of(data.normals)
        self._edges = (
            HeldSplines(space.splines, valued, sloped)
            if space.splines
            else HeldNodes(space, valued)
        )
        self._points = np.array(list(data.points)).reshape(-1, 2).T
        self._probes = _probes(space, self._points)
        self.basis = self._edges.basis
        self.rows = sparse.vstack([self._edges.rows, unit_rows(self._probes)], format="csr")

    def lift(self, data: ComponentData) -> tuple[ndarray, ndarray]:
        """Return the offset for some data, and what C Z y must then be."""
        offset, targets = self._edges.lift(data.values, data.normals)
        if not data.points:
            return offset, targets
        values = [datum(x[:, None])[0] for datum, x in zip(data.points.values(), self._points.T)]
        return offset, np.append(
            targets, (values - self._probes @ offset) / row_norms(self._probes)
        )


def _probes(space: ComponentSpace, x: ndarray) -> sparse.csr_matrix:
    """Return the rows that take a component's coefficients to its values at points (2, m)."""
    shape, mapping = (x.shape[1], len(space.dofs)), space.patch.mapping
    if not x.size:
        return sparse.csr_matrix(shape)
    if space.component.parts["value"]:
        raise TypeError(f"{type(space.component.element).__name__} has no value to fix at a point.")
    triangles = Locator(mapping).require(x)
    places = EvaluationPoints(mapping, triangles, mapping.invF(x[..., None], triangles))
    values = places.table(space.component, Channel.of(())).mT
    return scatter_blocks(
        values, np.arange(len(triangles))[:, None], space.own_dofs(triangles), shape
    )
