"""The Dirichlet conditions of one component, on facets and at points.

The component is a spline or an element of scikit-fem. Either way its coefficients are written as
c = offset + Z y, with the conditions C c = g left for Lagrange multipliers.
"""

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
from .boundary import BoundaryData, DirichletSplines, facets_of, sampled
from .component_space import ComponentData, ComponentSpace


class DirichletNodes:
    """The coefficients c = offset + Z y of an element of scikit-fem, with given nodal values.

    Z (`basis`) leaves out the nodes on `value_facets`, and ties each node on a periodic seam to its
    master. `rows`, which `DirichletSplines` has for its multipliers, is empty.
    """

    def __init__(self, space: ComponentSpace, value_facets: ndarray) -> None:
        self._space = space
        size = len(space.dofs)
        element = space.component.element
        mesh, seams = space.patch.mapping.mesh, space.patch.seams
        shared = int(element.nodal_dofs + element.facet_dofs)
        is_nodal = space.component.parts["value"] == () and set(element.dofnames[:shared]) <= {"u"}
        if (len(value_facets) and not (is_nodal and shared)) or (len(seams) and not is_nodal):
            raise TypeError(
                f"{type(element).__name__} has no nodal values on its edges, so it takes neither "
                "dirichlet data nor periodic sides. Give None for this field, or use a spline."
            )
        self._masters, self._factors = linked(size, *self._images(seams))
        self._sides = Sides.of(mesh, value_facets)
        self._fixed, self._x = self._on_sides(self._sides)
        is_free = self._masters == np.arange(size)
        is_free[self._masters[self._fixed]] = False
        entries = self._factors, (np.arange(size), self._masters)
        self.basis = sparse.csr_matrix(entries, (size, size))[:, is_free]
        self.rows = sparse.csr_matrix((0, size))

    def _on_sides(self, sides: Sides) -> tuple[ndarray, ndarray]:
        """Return the coefficients (sides, m) on some sides, and their points (2, sides, m)."""
        element = self._space.component.element
        start, end, _ = sides.local_vertices
        nodal, facet = np.arange(element.nodal_dofs), np.arange(element.facet_dofs)
        edge = (sides.mesh.t2f[:, sides.triangles] == sides.facets).argmax(axis=0)
        at_ends = [vertex[:, None] * len(nodal) + nodal for vertex in (start, end)]
        local = np.hstack([*at_ends, 3 * len(nodal) + edge[:, None] * len(facet) + facet])
        dofs = np.take_along_axis(self._space.local_dofs(sides.triangles), local, axis=1)
        return dofs, self._space.patch.mapping.F(element.doflocs.T[:, local], sides.triangles)

    def _images(self, seams: Seams) -> tuple[ndarray, ndarray]:
        """Return the pairs of coefficients (2, m) that the seams join, and their factors (m,)."""
        (first, x), (second, y) = map(self._on_sides, seams.sides(self._space.patch.mapping.mesh))
        if not first.size:
            return np.empty((2, 0), dtype=int), np.empty(0)
        distances = np.hypot(*((x + seams.shifts[..., None])[..., None] - y[:, :, None]))
        partners = np.take_along_axis(second, distances.argmin(axis=2), axis=1)
        return np.array([first.ravel(), partners.ravel()]), np.repeat(seams.factors, first.shape[1])

    def lift(self, values: BoundaryData, _normals: BoundaryData) -> tuple[ndarray, ndarray]:
        """Return the offset that interpolates the data, and no targets, since there are no rows."""
        samples = sampled(values, self._sides, self._x) / self._factors[self._fixed]
        at_masters = np.zeros(len(self._masters), dtype=samples.dtype)
        at_masters[self._masters[self._fixed]] = samples
        return self._factors * at_masters[self._masters], np.empty(0)


class DirichletComponent:
    """The coefficients c = offset + Z y with C c = g of one component.

    `basis` is Z, and `rows` is C: the rows for the facets, and then one for each value at a point.
    """

    def __init__(self, space: ComponentSpace, data: ComponentData) -> None:
        value_facets, normal_facets = facets_of(data.values), facets_of(data.normals)
        self._on_facets = (
            DirichletSplines(space.splines, value_facets, normal_facets)
            if space.splines
            else DirichletNodes(space, value_facets)
        )
        self._points = np.array(list(data.points)).reshape(-1, 2).T
        self._probes = _probes(space, self._points)
        self.basis = self._on_facets.basis
        self.rows = sparse.vstack([self._on_facets.rows, unit_rows(self._probes)], format="csr")

    def lift(self, data: ComponentData) -> tuple[ndarray, ndarray]:
        """Return the offset for some data, and the targets g - C offset of C Z y."""
        offset, targets = self._on_facets.lift(data.values, data.normals)
        if not data.points:
            return offset, targets
        values = [datum(x[:, None])[0] for datum, x in zip(data.points.values(), self._points.T)]
        return offset, np.append(
            targets, (values - self._probes @ offset) / row_norms(self._probes)
        )


def _probes(space: ComponentSpace, x: ndarray) -> sparse.csr_matrix:
    """Return the rows that take a component's coefficients to its values at points (2, m)."""
    shape = (x.shape[1], len(space.dofs))
    mapping = space.patch.mapping
    if not x.size:
        return sparse.csr_matrix(shape)
    if space.component.parts["value"]:
        raise TypeError(f"{type(space.component.element).__name__} has no value to fix at a point.")
    triangles = Locator(mapping).require(x)
    points = EvaluationPoints(mapping, triangles, mapping.invF(x[..., None], triangles))
    values = points.table(space.component, Channel.of(())).mT
    return scatter_blocks(
        values, np.arange(len(triangles))[:, None], space.local_dofs(triangles), shape
    )
