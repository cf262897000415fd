"""The condition u . n = g on edges of triangles: exact on straight ones, and weak on arcs.

On an arc it has the multipliers that a value would have.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...meshing.sides import SidePoints, Sides
from .boundary import BoundaryData, sampled, trace_fit
from .edge_conditions import straightened_chords, value_conditions
from .point_values import PointValues
from .scalar import ScalarSpace


class EdgeWall:
    """The rows and data of u . n on some edges, for a vector of two such splines.

    `fixed` are the edges with Dirichlet data for a component, and `points` are each one's.
    """

    def __init__(
        self, splines: ScalarSpace, facets: ndarray, fixed: ndarray, points: Sequence[PointValues]
    ) -> None:
        self._splines, mapping = splines, splines.mapping
        straight, arcs = facets[~mapping.is_arc[facets]], facets[mapping.is_arc[facets]]
        self._sides = Sides.of(splines.mesh, straight)
        nodes, self._fit = trace_fit(splines, 0, has_normal=True)
        self._x = mapping.along_facets(nodes, straight)[0]
        self._mortar = None
        if len(arcs):
            exact = np.concatenate([straight, fixed])
            pinned = splines.mesh.facets[:, exact[~mapping.is_arc[exact]]]
            cuts = np.concatenate([given.nearest_vertices(mapping, arcs) for given in points])
            self._mortar = splines.mortar(Sides.of(splines.mesh, arcs), 0, pinned, cuts=cuts)

    def exact_points(self, points: PointValues) -> ndarray:
        return np.unique(points.on(self._splines.mapping, self._sides.facets).points)

    def exact_rows(self) -> list[sparse.csr_matrix]:
        splines, sides = self._splines, self._sides
        degree, radius = splines.degree, splines.smooth.radius
        chords = straightened_chords(sides, splines.masters)
        traces = value_conditions(sides, degree, chords, radius).matrix
        outward = SidePoints(splines.mapping, sides, np.array([0.5])).normals[..., 0]
        # Two sides in line but for rounding need one normal near their vertex, or u = 0 there.
        # It is (chord_y, -chord_x) / |chord|, turned outward: shape (2 ends, 2, sides).
        at_ends = chords[:, ::-1] * [[1], [-1]] / np.hypot(*chords.swapaxes(0, 1))[:, None]
        at_ends *= np.sign((at_ends * outward).sum(axis=1))[:, None]
        normals = np.repeat(outward[None], degree + 1, axis=0)
        normals[: radius + 1], normals[degree - radius :] = at_ends
        return [traces.multiply(normals[:, i].reshape(-1, 1)) for i in (0, 1)]

    def exact_stages(self) -> ndarray:
        return np.zeros(len(self._sides) * (self._splines.degree + 1), dtype=int)

    def exact_data(self, given: BoundaryData) -> ndarray:
        return (self._fit @ sampled(given, self._sides.facets, self._x).T).ravel()

    def weak_rows(self, bases: Sequence[sparse.csr_matrix]) -> list[sparse.csr_matrix]:
        if self._mortar is None:
            return [sparse.csr_matrix((0, self._splines.size))] * 2
        return [self._mortar.rows(weights=n) for n in self._mortar.points.normals]

    def weak_data(self, given: BoundaryData) -> ndarray:
        if self._mortar is None:
            return np.empty(0)
        points = self._mortar.points
        return self._mortar.moments @ sampled(given, points.sides.facets, points.x).ravel()
