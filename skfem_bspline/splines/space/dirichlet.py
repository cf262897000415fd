"""The Dirichlet conditions of one component, on facets and at points.

The component is a spline or an element of scikit-fem. Either way its coefficients are written as
c = offset + Z y, with the conditions C c = g left for Lagrange multipliers.
"""

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...solvers.arrays import stacked
from ...solvers.multipliers import row_norms, unit_rows
from ..assembly.assemble import scatter_blocks
from ..fields import Channel
from ..tabulation import EvaluationPoints
from .boundary import DirichletEdges, facets_of
from .component_space import ComponentData, ComponentSpace
from .face_boundary import DirichletFaces
from .nodes import DirichletNodes
from .point_values import PointValues


class DirichletComponent:
    """The coefficients c = offset + Z y with C c = g of one component.

    `basis` is Z, and `rows` is C: the rows for the facets, and then one for each value at a point
    that Z leaves free. The offset has the other values at points.
    """

    def __init__(self, space: ComponentSpace, data: ComponentData) -> None:
        facets = facets_of(data.values), facets_of(data.normals)
        x = np.array(list(data.points)).reshape(-1, len(space.patch.mapping.mesh.p)).T
        self.points = PointValues(x, _probes(space, x))
        self._on_facets: DirichletNodes | DirichletEdges | DirichletFaces
        if space.splines is None:
            self._on_facets = DirichletNodes(space, *facets, self.points)
        elif space.splines.mapping.dim == 2:
            self._on_facets = DirichletEdges(space.splines, *facets, self.points)
        else:
            self._on_facets = DirichletFaces(space.splines, *facets, self.points)
        probes, is_fixed = self.points.probes, self._on_facets.is_fixed
        self._free_probes = probes[~is_fixed] if is_fixed.any() else probes
        self.basis = self._on_facets.basis
        self.rows = stacked([self._on_facets.rows, unit_rows(self._free_probes)], len(space.dofs))

    def at_points(self, data: ComponentData) -> ndarray:
        """Return the values that the data ask for at the points."""
        pairs = zip(data.points.values(), self.points.x.T)
        return np.array([datum(x[:, None])[0] for datum, x in pairs])

    def lift(self, data: ComponentData) -> tuple[ndarray, ndarray]:
        """Return the offset for some data, and the targets g - C offset of C Z y."""
        values = self.at_points(data)
        offset, targets = self._on_facets.lift(data.values, data.normals, values)
        misfits = values[~self._on_facets.is_fixed] - self._free_probes @ offset
        return offset, np.append(targets, misfits / row_norms(self._free_probes))


def _probes(space: ComponentSpace, x: ndarray) -> sparse.csr_matrix:
    """Return the rows that take a component's coefficients to its values at points (dim, m)."""
    shape = (x.shape[1], len(space.dofs))
    mapping = space.patch.mapping
    if not x.size:
        return sparse.csr_matrix(shape)
    if space.component.parts["value"]:
        raise TypeError(f"{type(space.component.element).__name__} has no value to fix at a point.")
    cells = space.patch.cells_at(x)
    points = EvaluationPoints(mapping, cells, mapping.invF(x[..., None], cells))
    values = points.table(space.component, Channel.of(())).mT
    return scatter_blocks(values, np.arange(len(cells))[:, None], space.local_dofs(cells), shape)
