"""The condition u . n = g on faces of tetrahedra: exact on plane faces, and weak on curved ones.

On a curved face the moments of u . n - g vanish. Their weights are the continuous traces on each
smooth part of the wall, so there is one condition for each node (Engelman, Sani and Gresho, 1982).
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy import ndarray
from scipy import sparse

from ...bernstein.evaluation import bernstein_values
from ...bernstein.indices import domain_points
from ...bernstein.products import product_weights
from ...bernstein.quadrature import simplex_quadrature
from ...meshing.sides import SidePoints, SideQuadrature, Sides
from ...meshing.topology import components
from ...numerics.small_matrices import lengths
from ...solvers.multipliers import row_norms, scaled_rows
from ..assembly.assemble import scatter_blocks
from .boundary import BoundaryData, sampled
from .face_traces import FaceTraces, inner_fit
from .point_values import PointValues
from .scalar import ScalarSpace

_PLANE = 1e-9
"""A face is plane if its normal turns by less than this, though its edges may be curved."""
_SMOOTH = 0.3
"""Normals that differ by less than this belong to one smooth wall. Faces of order 2 on a coarse
mesh of a sphere meet at angles of about 0.1."""
_PINNED = 0.3
"""u . n is fixed already at a node where a unit step of the unknowns changes it by less."""


@cache
def _reduced_weights(degree: int, is_pinned: tuple[bool, ...]) -> ndarray:
    """Return the weights on a face, as rows (n, n) of Bernstein coefficients; zero if pinned.

    Where other conditions fix u . n at a node, its weight would be one too many. As in the mortar
    method it is shared out among the others, so that they still span the polynomials of the highest
    degree that they can.
    """
    pinned = np.array(is_pinned)
    weights = np.diag(1.0 * ~pinned)
    for lower in range(degree - 1, -1, -1):
        factors, places = product_weights(lower, degree - lower, 2)
        raising = np.zeros((len(pinned), len(factors)))  # B_a of the lower degree, in degree d
        raising[places, np.arange(len(factors))[:, None]] = factors
        if (~pinned).any() and np.linalg.matrix_rank(raising[~pinned]) == len(factors):
            weights[np.ix_(~pinned, pinned)] = (
                raising[pinned] @ np.linalg.pinv(raising[~pinned])
            ).T
            break
    return weights


class FaceWall:
    """The rows and data of u . n on some faces, for a vector of three such splines."""

    def __init__(self, splines: ScalarSpace, facets: ndarray) -> None:
        self._splines, mapping = splines, splines.mapping
        self._sides = Sides.of(splines.mesh, facets)
        normals = SidePoints(mapping, self._sides, domain_points(splines.degree + 2, 2)).normals
        is_plane = lengths(normals - normals[..., :1]).max(axis=1) < _PLANE
        self._plane, self._curved = (FaceTraces(splines, facets[w]) for w in (is_plane, ~is_plane))
        order = 2 * splines.degree + 2 * mapping.extra_order
        self._X = simplex_quadrature(order, 2)[0]
        self._points = SideQuadrature(mapping, self._sides[~is_plane], order)
        self._moments = sparse.csr_matrix((0, self._points.ds.size))

    def exact_points(self, points: PointValues) -> ndarray:
        return self._plane.holds(points)

    def exact_rows(self) -> list[sparse.csr_matrix]:
        rows, count = self._plane.rows(), self._plane.numbers.shape[1]
        return [scaled_rows(np.repeat(normal, count), rows) for normal in self._plane.normals]

    def exact_stages(self) -> ndarray:
        # Around vertices first, then on edges, and last the nodes that depend on both.
        numbers, merged = self._plane.numbers.ravel(), self._plane.merged
        return np.where(merged.is_in_ball(numbers), 0, 1 + (merged.steps_from_edge(numbers) > 0))

    def exact_data(self, given: BoundaryData) -> ndarray:
        X, projection = inner_fit(self._splines.degree)
        facets = self._plane.sides.facets
        return (sampled(given, facets, self._splines.mapping.G(X, facets)) @ projection.T).ravel()

    def weak_rows(self, bases: Sequence[sparse.csr_matrix]) -> list[sparse.csr_matrix]:
        traces, splines, points = self._curved, self._splines, self._points
        degree, (count, n) = splines.degree, traces.numbers.shape
        if not count:
            return [sparse.csr_matrix((0, splines.size))] * 3
        at_nodes = SidePoints(splines.mapping, points.sides, domain_points(degree, 2))
        normals = at_nodes.normals.reshape(3, -1)
        # Two coefficients share a multiplier if they have one node and about the same normal.
        incidence = traces.merged.merge[traces.numbers.ravel()]
        pairs = np.array((incidence @ incidence.T).nonzero())
        is_smooth = lengths(normals[:, pairs[0]] - normals[:, pairs[1]]) < _SMOOTH
        multipliers = components(count * n, pairs[:, is_smooth])

        along_normals = [scaled_rows(x, Z[traces.numbers.ravel()]) for x, Z in zip(normals, bases)]
        freedom = row_norms(sum(along_normals[1:], along_normals[0]))
        is_pinned = np.isin(
            multipliers, multipliers[freedom < _PINNED * np.abs(traces.phases).ravel()]
        )
        weights = np.array(
            [_reduced_weights(degree, tuple(mask)) for mask in is_pinned.reshape(-1, n)]
        )

        table = bernstein_values(degree, self._X)
        blocks = weights / traces.phases[..., None] @ table * points.ds[:, None]
        samples = np.arange(points.ds.size).reshape(count, -1)
        shape = (multipliers.max() + 1, samples.size)
        moments = scatter_blocks(blocks, multipliers.reshape(count, n), samples, shape)
        self._moments = moments[np.unique(multipliers[~is_pinned])]
        shape = (samples.size, splines.size)
        return [
            self._moments @ scatter_blocks(x[..., None] * table.T, samples, traces.numbers, shape)
            for x in points.normals
        ]

    def weak_data(self, given: BoundaryData) -> ndarray:
        return self._moments @ sampled(given, self._points.sides.facets, self._points.x).ravel()
